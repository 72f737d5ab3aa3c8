import { useMutation } from "@apollo/client/react";
import type { ReactNode } from "react";
import { AcceptInvitationDocument } from "./generated/boards";
import { navigate } from "./router";
import { Form } from "./ui";

/** It waits for a click, so that opening a link never joins a board unasked. */
export function JoinPage({ board, code }: { board: string; code: string }): ReactNode {
  const [accept] = useMutation(AcceptInvitationDocument, { variables: { code } });
  return (
    <main className="panel">
      <h1>You are invited</h1>
      <p className="faint">The people on the board will see your name.</p>
      <Form className="stack" onSubmit={() => accept().then(() => navigate(`/boards/${board}`, "replaceState"))}>
        <button type="submit">Join the board</button>
      </Form>
    </main>
  );
}
