import { type ApolloClient, CombinedGraphQLErrors } from "@apollo/client";
import { type ReactNode, useState } from "react";
import { RequestResetDocument, SignInDocument, SignUpDocument } from "./generated/accounts";
import { setSession } from "./session";
import { Form } from "./ui";

const TASKS = ["Sign up", "Sign in", "Reset the password"] as const;

function reword(error: Error): never {
  const code = CombinedGraphQLErrors.is(error) && error.errors[0]?.extensions?.code;
  throw code === "UNAUTHENTICATED" ? new Error("The address or the password is wrong.") : error;
}

export function SignInPage({ accounts }: { accounts: ApolloClient }): ReactNode {
  const [task, setTask] = useState<(typeof TASKS)[number]>("Sign up");
  const [isMailed, setMailed] = useState(false);

  async function submit(field: (name: string) => string): Promise<void> {
    const [email, password, name] = [field("email"), field("password"), field("name")];
    if (task === "Reset the password") {
      await accounts.mutate({ mutation: RequestResetDocument, variables: { email } });
      return setMailed(true);
    }
    const { data } = await (task === "Sign up"
      ? accounts.mutate({ mutation: SignUpDocument, variables: { email, password, name } })
      : accounts.mutate({ mutation: SignInDocument, variables: { email, password } }).catch(reword));
    // An app that confirms addresses mails a link in place of a session.
    if (!data?.session?.agent.id) return setMailed(true);
    setSession({ token: data.session.token, userId: data.session.agent.id });
  }

  const isInvited = location.hash.startsWith("#invitation=");
  return (
    <main className="panel">
      <h1 className="logo">Boards</h1>
      <p className="faint">
        {isInvited ? "You are invited to a board. Sign up or in to join it." : "Plan things with other people."}
      </p>
      <Form key={task} className="stack" onSubmit={submit}>
        {task === "Sign up" && (
          <label>
            Name
            <input name="name" autoComplete="name" maxLength={60} required />
          </label>
        )}
        <label>
          Email
          <input name="email" type="email" autoComplete="username" required />
        </label>
        {task !== "Reset the password" && (
          <label>
            Password
            <input
              name="password"
              type="password"
              autoComplete={task === "Sign up" ? "new-password" : "current-password"}
              placeholder={task === "Sign up" ? "15 characters or more" : ""}
              required
            />
          </label>
        )}
        <button type="submit">{task}</button>
        {isMailed && <p role="status">Look for a mail with a link.</p>}
      </Form>
      <div className="row centred">
        {TASKS.filter((other) => other !== task).map((other) => (
          <button key={other} type="button" className="quiet" onClick={() => setTask(other)}>
            {other}
          </button>
        ))}
      </div>
    </main>
  );
}
