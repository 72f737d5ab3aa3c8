import { useMutation, useSubscription } from "@apollo/client/react";
import type { ReactNode } from "react";
import { CommentsDocument, CreateCommentDocument, DeleteCommentDocument } from "./generated/boards";
import { Action, Add, Avatar, dayOf, nameOf, Problem } from "./ui";

/** Viewers comment too. The server fills in the author. */
export function Comments({ card }: { card: string }): ReactNode {
  const { data, error } = useSubscription(CommentsDocument, { variables: { card } });
  const [createComment] = useMutation(CreateCommentDocument);
  const [deleteComment] = useMutation(DeleteCommentDocument);
  return (
    <section className="stack ruled">
      <h3>Comments</h3>
      <Problem error={error} />
      {data?.read_comment?.map(({ id, attributes, author, _access }) => (
        <article key={id} className="row top">
          <Avatar user={author} />
          <div className="grow">
            <strong>{nameOf(author)}</strong>{" "}
            <small className="faint">{attributes && dayOf(attributes.created_at)}</small>
            <p className="text">{attributes?.text}</p>
          </div>
          {_access.delete && (
            <Action question="Delete this comment?" run={() => deleteComment({ variables: { id } })}>
              Delete
            </Action>
          )}
        </article>
      ))}
      <Add label="New comment" maxLength={2000} onAdd={(text) => createComment({ variables: { card, text } })} />
    </section>
  );
}
