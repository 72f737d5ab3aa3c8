import { ApolloClient, ApolloLink, HttpLink, InMemoryCache } from "@apollo/client";
import { RemoveTypenameFromVariablesLink } from "@apollo/client/link/remove-typename";
import { GraphQLWsLink } from "@apollo/client/link/subscriptions";
import { createClient } from "graphql-ws";

/** A client for `/environment/graphql`, where people sign up, in and out. */
export function accountsClient(origin: string, token?: string): ApolloClient {
  const headers = token ? { Authorization: `Bearer ${token}` } : undefined;
  const link = new HttpLink({ uri: `${origin}/environment/graphql`, headers });
  return new ApolloClient({ link, cache: new InMemoryCache() });
}

export type Connection = "up" | "down" | "signed out";

/** A client for `/system/graphql`, which has the rows. */
export function rowsClient(origin: string, token: string, report: (state: Connection) => void): ApolloClient {
  const uri = `${origin}/system/graphql`;
  const headers = { Authorization: `Bearer ${token}` };
  // A socket closes with 1000 when nothing needs it, and with 4403 when the session has ended.
  const codeOf = (event: unknown): number => (event as CloseEvent).code;
  const socket = createClient({
    url: uri.replace("http", "ws"),
    connectionParams: headers,
    retryAttempts: Number.POSITIVE_INFINITY,
    retryWait: () => new Promise((resolve) => setTimeout(resolve, 1000 + Math.random() * 3000)),
    shouldRetry: (event) => codeOf(event) !== 4403,
    on: {
      connected: () => report("up"),
      closed: (event) => codeOf(event) !== 1000 && report(codeOf(event) === 4403 ? "signed out" : "down"),
    },
  });
  const transport = ApolloLink.split(
    ({ operationType }) => operationType === "subscription",
    new GraphQLWsLink(socket),
    new HttpLink({ uri, headers }),
  );
  const link = new RemoveTypenameFromVariablesLink().concat(transport);
  // `_access` has no id, so this lets two queries ask for different parts of it.
  return new ApolloClient({ link, cache: new InMemoryCache({ typePolicies: { Access: { merge: true } } }) });
}
