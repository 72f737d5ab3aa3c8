import { useMutation, useSubscription } from "@apollo/client/react";
import type { ReactNode } from "react";
import { AcceptInvitationDocument, BoardsDocument } from "./generated/boards";
import { Link, navigate } from "./router";
import { Form } from "./ui";

/** It waits for a click, so that opening a link never joins a board unasked. */
export function JoinPage({ board, code }: { board: string; code: string }): ReactNode {
  const [accept] = useMutation(AcceptInvitationDocument, { variables: { code } });
  const had = useSubscription(BoardsDocument).data?.read_board?.find(({ id }) => id === board);
  return (
    <main className="panel">
      <h1>You are invited</h1>
      <p className="faint">The people on the board will see your name.</p>
      <Form className="stack" onSubmit={() => accept().then(() => navigate(`/boards/${board}`, "replaceState"))}>
        <button type="submit">Join the board</button>
      </Form>
      {had && <Link href={`/boards/${board}`}>You have “{had.attributes?.title}” already. Open it</Link>}
    </main>
  );
}
