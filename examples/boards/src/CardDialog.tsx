import { useMutation } from "@apollo/client/react";
import { type ReactNode, useState } from "react";
import { Comments } from "./Comments";
import {
  type BoardFragment,
  type Card_Mutation__Attributes,
  type CardFragment,
  DeleteCardDocument,
  UpdateCardDocument,
} from "./generated/boards";
import type { Member } from "./PeopleDialog";
import { positionIn } from "./position";
import { navigate } from "./router";
import { Action, Dialog, Form, nameOf, Problem } from "./ui";

interface Props {
  card: CardFragment;
  board: BoardFragment;
  members: Member[];
}

export function CardDialog({ card, board, members }: Props): ReactNode {
  // The text as it was when editing began, so that another's change does not replace what is being typed.
  const [draft, setDraft] = useState<CardFragment["attributes"]>();
  const [updateCard] = useMutation(UpdateCardDocument);
  const [deleteCard] = useMutation(DeleteCardDocument, { variables: { id: card.id } });
  const [error, setError] = useState<Error>();
  const update = (changes: Card_Mutation__Attributes): Promise<unknown> =>
    updateCard({ variables: { id: card.id, changes } }).then(() => setError(undefined));
  const close = (): void => navigate(`/boards/${board.id}`);

  const mayEdit = board._access.update;
  const lists = board.read_list ?? [];
  const current = lists.find((list) => list.read_card?.some(({ id }) => id === card.id));
  const others = members.map(({ user }) => user).filter(({ id }) => id !== card.assignee?.id);

  function moveTo(id: string): void {
    const list = lists.find((candidate) => candidate.id === id);
    if (list) update({ list: id, position: positionIn(list) }).catch(setError);
  }

  async function save(field: (name: string) => string): Promise<void> {
    // Only what was changed is sent, so that another's edit of the other field stays.
    const [title, notes] = [field("title"), field("notes") || null];
    await update({ ...(title !== draft?.title && { title }), ...(notes !== draft?.notes && { notes }) });
    setDraft(undefined);
  }

  return (
    <Dialog title={card.attributes?.title ?? ""} onClose={close}>
      <fieldset className="pair" disabled={!mayEdit}>
        <label>
          List
          <select value={current?.id} onChange={(event) => moveTo(event.target.value)}>
            {lists.map(({ id, attributes }) => (
              <option key={id} value={id}>
                {attributes?.title}
              </option>
            ))}
          </select>
        </label>
        <label>
          Assigned to
          <select
            value={card.assignee?.id ?? ""}
            onChange={(event) => update({ assignee: event.target.value || null }).catch(setError)}
          >
            <option value="">Nobody</option>
            {(card.assignee ? [card.assignee, ...others] : others).map((user) => (
              <option key={user.id} value={user.id}>
                {nameOf(user)}
              </option>
            ))}
          </select>
        </label>
      </fieldset>
      <Problem error={error} />
      {draft ? (
        <Form className="stack" onSubmit={save}>
          <label>
            Title
            <input name="title" defaultValue={draft.title} maxLength={200} required />
          </label>
          <label>
            Notes
            <textarea name="notes" defaultValue={draft.notes ?? ""} maxLength={10000} rows={4} />
          </label>
          <button type="submit">Save</button>
        </Form>
      ) : (
        <p className={card.attributes?.notes ? "text" : "faint"}>{card.attributes?.notes ?? "No notes."}</p>
      )}
      {mayEdit && (
        <div className="row">
          <button type="button" className="quiet" onClick={() => setDraft(draft ? undefined : card.attributes)}>
            {draft ? "Cancel" : "Edit"}
          </button>
          <Action question="Delete this card and its comments?" run={() => deleteCard().then(close)}>
            Delete the card
          </Action>
        </div>
      )}
      <Comments card={card.id} />
    </Dialog>
  );
}
