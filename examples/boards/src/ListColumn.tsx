import { useMutation } from "@apollo/client/react";
import type { DragEvent, ReactNode } from "react";
import { CreateCardDocument, DeleteListDocument, type ListFragment, UpdateCardDocument } from "./generated/boards";
import { positionIn } from "./position";
import { Link } from "./router";
import { Action, Add, Avatar, Problem } from "./ui";

const DRAGGED = "application/x-card-id";

export function ListColumn({
  board,
  list,
  mayEdit,
}: {
  board: string;
  list: ListFragment;
  mayEdit: boolean;
}): ReactNode {
  const [createCard] = useMutation(CreateCardDocument);
  const [updateCard, { error }] = useMutation(UpdateCardDocument, { errorPolicy: "all" });
  const [deleteList] = useMutation(DeleteListDocument, { variables: { id: list.id } });
  const cards = list.read_card ?? [];

  function drop(event: DragEvent): void {
    event.preventDefault();
    const id = event.dataTransfer.getData(DRAGGED);
    const before = (event.target as Element).closest<HTMLElement>("[data-card]")?.dataset.card;
    if (id !== before)
      updateCard({ variables: { id, changes: { list: list.id, position: positionIn(list, before) } } });
  }

  return (
    <section
      className="list"
      aria-label={list.attributes?.title}
      onDragOver={(event) => mayEdit && event.dataTransfer.types.includes(DRAGGED) && event.preventDefault()}
      onDrop={drop}
    >
      <div className="row">
        <h2>
          {list.attributes?.title} <span className="faint">{cards.length}</span>
        </h2>
        {mayEdit && cards.length === 0 && <Action run={deleteList}>Remove</Action>}
      </div>
      {cards.map(({ id, attributes, assignee, count_comment }) => {
        const comments = count_comment?.[0]?.count ?? 0;
        return (
          <Link
            key={id}
            href={`/boards/${board}?card=${id}`}
            className="card"
            data-card={id}
            draggable={mayEdit}
            onDragStart={(event) => event.dataTransfer.setData(DRAGGED, id)}
          >
            {attributes?.title}
            {(comments > 0 || assignee) && (
              <span className="row">
                <small className="faint">{comments > 0 && `${comments} comment${comments > 1 ? "s" : ""}`}</small>
                {assignee && <Avatar user={assignee} />}
              </span>
            )}
          </Link>
        );
      })}
      <Problem error={error} />
      {mayEdit && (
        <Add
          label="New card"
          maxLength={200}
          onAdd={(title) => createCard({ variables: { list: list.id, title, position: positionIn(list) } })}
        />
      )}
    </section>
  );
}
