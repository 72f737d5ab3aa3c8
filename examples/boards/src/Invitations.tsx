import { useMutation, useQuery } from "@apollo/client/react";
import type { ReactNode } from "react";
import { InvitationsDocument, InviteDocument, WithdrawInvitationDocument } from "./generated/boards";
import { Action, dayOf, Form, Problem } from "./ui";

const roleOf = (methods: string[]): string => (methods.includes("update") ? "an editor" : "a viewer");

export function Invitations({ board }: { board: string }): ReactNode {
  const { data, error } = useQuery(InvitationsDocument, { variables: { board }, fetchPolicy: "network-only" });
  const [invite, made] = useMutation(InviteDocument, { refetchQueries: [InvitationsDocument] });
  const [withdraw] = useMutation(WithdrawInvitationDocument, { refetchQueries: [InvitationsDocument] });
  const newest = data?.invitations?.find(({ id }) => id === made.data?.invite?.id);
  const inviteButton = (label: string, methods: string[]): ReactNode => (
    <Form className="stack" onSubmit={() => invite({ variables: { board, methods } })}>
      <button type="submit">{label}</button>
    </Form>
  );
  return (
    <section className="stack ruled">
      <h3>Invite by link</h3>
      <p className="faint">An editor changes cards. A viewer reads and comments.</p>
      <div className="pair">
        {inviteButton("Invite an editor", ["read", "update"])}
        {inviteButton("Invite a viewer", ["read"])}
      </div>
      {newest && (
        <label>
          Send this link to {roleOf(newest.methods)}. It works once, and is shown only now.
          {/* The code is in the fragment, which stays out of every server's log. */}
          <input
            readOnly
            value={`${location.origin}/boards/${board}#invitation=${made.data?.invite?.code}`}
            onFocus={(event) => event.target.select()}
          />
        </label>
      )}
      <Problem error={error} />
      {data?.invitations?.map(({ id, methods, expires_at }) => (
        <div key={id} className="row">
          <span className="grow faint">
            A link for {roleOf(methods)}, open until {dayOf(expires_at)}
          </span>
          <Action run={() => withdraw({ variables: { id } })}>Withdraw</Action>
        </div>
      ))}
    </section>
  );
}
