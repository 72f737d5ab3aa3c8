import { useMutation, useSubscription } from "@apollo/client/react";
import { type ReactNode, useState } from "react";
import { CardDialog } from "./CardDialog";
import { BoardDocument, type BoardFragment, CreateListDocument, DeleteBoardDocument } from "./generated/boards";
import { ListColumn } from "./ListColumn";
import { PeopleDialog, useMembers } from "./PeopleDialog";
import { Link, navigate } from "./router";
import { Action, Add, Avatar, Problem } from "./ui";

/** One subscription brings the whole board, again after each change, and nothing once it is unshared. */
export function BoardPage({ id, openCard }: { id: string; openCard: string | null }): ReactNode {
  const { data, error, loading } = useSubscription(BoardDocument, { variables: { id } });
  const board = data?.read_board?.[0];
  if (loading) return null;
  if (board) return <Board board={board} openCard={openCard} />;
  return (
    <main className="panel">
      <h1>{error ? "This board cannot be shown" : "You do not have this board"}</h1>
      {error ? <Problem error={error} /> : <p className="faint">It was deleted, or it is not shared with you.</p>}
      <Link href="/">Back to your boards</Link>
    </main>
  );
}

function Board({ board, openCard }: { board: BoardFragment; openCard: string | null }): ReactNode {
  const [showsPeople, setShowsPeople] = useState(false);
  const members = useMembers(board.id);
  const [createList] = useMutation(CreateListDocument);
  const [deleteBoard] = useMutation(DeleteBoardDocument, { variables: { id: board.id } });
  const lists = board.read_list ?? [];
  const card = lists.flatMap((list) => list.read_card ?? []).find(({ id }) => id === openCard);
  // `_access` only decides which buttons show. The server checks each write anyway.
  const { update: mayEdit, delete: mayDelete, manage } = board._access;
  const mayInvite = manage.includes("read");
  return (
    <main className="board">
      <div className="row">
        <h1>{board.attributes?.title}</h1>
        {!mayEdit && <span className="badge">View only</span>}
        <span className="avatars">
          {members.slice(0, 6).map(({ user }) => (
            <Avatar key={user.id} user={user} />
          ))}
        </span>
        <button type="button" onClick={() => setShowsPeople(true)}>
          {mayInvite ? "Share" : "People"}
        </button>
      </div>
      <div className="lists">
        {lists.map((list) => (
          <ListColumn key={list.id} board={board.id} list={list} mayEdit={mayEdit} />
        ))}
        {mayEdit && (
          <Add
            label="New list"
            maxLength={100}
            onAdd={(title) => createList({ variables: { board: board.id, title } })}
          />
        )}
      </div>
      {mayDelete && (
        <Action question="Delete this board for everyone?" run={() => deleteBoard().then(() => navigate("/"))}>
          Delete the board
        </Action>
      )}
      {card && <CardDialog card={card} board={board} members={members} />}
      {showsPeople && (
        <PeopleDialog board={board.id} members={members} mayInvite={mayInvite} onClose={() => setShowsPeople(false)} />
      )}
    </main>
  );
}
