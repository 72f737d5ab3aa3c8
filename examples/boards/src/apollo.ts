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

/** A client for `/system/graphql`, which has the rows. */
export function rowsClient(origin: string, token: string, onSessionEnd: () => void): ApolloClient {
  const uri = `${origin}/system/graphql`;
  const headers = { Authorization: `Bearer ${token}` };
  // The server closes the socket with 4403 when the session has ended.
  const hasEnded = (event: unknown): boolean => (event as CloseEvent).code === 4403;
  const socket = createClient({
    url: uri.replace("http", "ws"),
    connectionParams: headers,
    retryAttempts: Number.POSITIVE_INFINITY,
    shouldRetry: (event) => !hasEnded(event),
    on: { closed: (event) => hasEnded(event) && onSessionEnd() },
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
