// GraphiQL, as the agent that is chosen in this tab's console.

import { authorization, me } from "./session.js";

/** The scripts from the CDN put these on the window. @type {Record<string, any>} */
const { React, ReactDOM, GraphiQL } = window;

const agent = me();
const headers = authorization(agent?.token);
const url = new URL("system/graphql", location.href).href;
const fetcher = GraphiQL.createFetcher({
  url,
  headers,
  subscriptionUrl: url.replace("http", "ws"),
  wsConnectionParams: headers,
  enableIncrementalDelivery: false,
});
const note = agent
  ? `# Requests go as the ${agent.type} ${agent.id}.`
  : '# Add a token in the console, or under Headers below: {"authorization": "Bearer …"}';
const properties = { fetcher, defaultQuery: `${note}\n{\n  _agent { type id }\n}\n`, storage: sessionStorage };
ReactDOM.createRoot(document.querySelector("main")).render(React.createElement(GraphiQL, properties));
