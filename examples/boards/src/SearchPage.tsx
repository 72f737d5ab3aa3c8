import { useSubscription } from "@apollo/client/react";
import type { ReactNode } from "react";
import { SearchDocument } from "./generated/boards";
import { Link } from "./router";
import { Problem } from "./ui";

/** The query names no board. The server finds cards only on those that this person has. */
export function SearchPage({ words }: { words: string }): ReactNode {
  const { data, error } = useSubscription(SearchDocument, { variables: { words } });
  return (
    <main className="page stack">
      <h1>Cards with “{words}”</h1>
      <Problem error={error} />
      {data?.read_card?.length === 0 && <p className="faint">There are none on your boards.</p>}
      {data?.read_card?.map(({ id, attributes, list }) => (
        <Link key={id} href={`/boards/${list?.board?.id}?card=${id}`} className="card">
          {attributes?.title}
          <small className="faint">
            {list?.board?.attributes?.title} · {list?.attributes?.title}
          </small>
        </Link>
      ))}
    </main>
  );
}
