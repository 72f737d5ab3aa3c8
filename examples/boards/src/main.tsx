import { ApolloProvider, useQuery } from "@apollo/client/react";
import { type ReactNode, useEffect, useState } from "react";
import { createRoot } from "react-dom/client";
import { accountsClient, type Connection, rowsClient } from "./apollo";
import { BoardPage } from "./BoardPage";
import { SignOutDocument } from "./generated/accounts";
import { ProfilesDocument } from "./generated/boards";
import { HomePage } from "./HomePage";
import { JoinPage } from "./JoinPage";
import { Link, onNavigation, useAddress } from "./router";
import { SearchPage } from "./SearchPage";
import { SignInPage } from "./SignInPage";
import { session, setSession } from "./session";
import { Action, Avatar } from "./ui";

const accounts = accountsClient(location.origin, session?.token);
const forgetSession = (): void => setSession(null);

function showConnection(state: Connection): void {
  if (state === "signed out") forgetSession();
  else document.body.classList.toggle("is-offline", state === "down");
}

function Page(): ReactNode {
  const { pathname, searchParams, hash } = useAddress();
  const board = pathname.match(/^\/boards\/([\w-]+)$/)?.[1];
  const code = hash.match(/^#invitation=(.+)$/)?.[1];
  if (!board) return <HomePage />;
  if (code) return <JoinPage board={board} code={code} />;
  return <BoardPage key={board} id={board} openCard={searchParams.get("card")} />;
}

function App({ userId }: { userId: string }): ReactNode {
  const [words, setWords] = useState("");
  useEffect(() => onNavigation(() => setWords("")), []);
  const me = useQuery(ProfilesDocument, { variables: { ids: [userId] } }).data?.read_user?.[0];
  return (
    <>
      <header>
        <Link href="/" className="logo">
          Boards
        </Link>
        <input
          type="search"
          aria-label="Search cards"
          placeholder="Search cards"
          maxLength={200}
          value={words}
          onChange={(event) => setWords(event.target.value)}
        />
        {me && <Avatar user={me} />}
        <Action run={() => accounts.mutate({ mutation: SignOutDocument }).finally(forgetSession)}>Sign out</Action>
      </header>
      <p className="offline" role="status">
        The server cannot be reached, so this page may be out of date. Trying again…
      </p>
      {words.trim() && <SearchPage words={words.trim()} />}
      <div hidden={words.trim() !== ""}>
        <Page />
      </div>
    </>
  );
}

createRoot(document.getElementById("app") as HTMLElement).render(
  session ? (
    <ApolloProvider client={rowsClient(location.origin, session.token, showConnection)}>
      <App userId={session.userId} />
    </ApolloProvider>
  ) : (
    <SignInPage accounts={accounts} />
  ),
);
