import { useMutation, useSubscription } from "@apollo/client/react";
import type { ReactNode } from "react";
import { BoardsDocument, CreateBoardDocument } from "./generated/boards";
import { Link, navigate } from "./router";
import { Add, hueOf, Problem } from "./ui";

export function HomePage(): ReactNode {
  const { data, error } = useSubscription(BoardsDocument);
  const [createBoard] = useMutation(CreateBoardDocument);
  async function add(title: string): Promise<void> {
    const made = await createBoard({ variables: { title } });
    navigate(`/boards/${made.data?.create_board?.[0]?.id}`);
  }
  return (
    <main className="page">
      <h1>Your boards</h1>
      <Problem error={error} />
      {data?.read_board?.length === 0 && (
        <p className="faint">You have none yet. Make one, or ask for an invitation.</p>
      )}
      <div className="tiles">
        {data?.read_board?.map(({ id, attributes, _access }) => (
          <Link key={id} href={`/boards/${id}`} className="tile" style={hueOf(id)}>
            <strong>{attributes?.title}</strong>
            <small>{_access.delete ? "Owner" : _access.update ? "Editor" : "Viewer"}</small>
          </Link>
        ))}
      </div>
      <Add label="New board" maxLength={100} onAdd={add} />
    </main>
  );
}
