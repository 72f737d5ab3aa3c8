import { useMutation, useQuery, useSubscription } from "@apollo/client/react";
import type { ReactNode } from "react";
import { GrantsDocument, type ProfileFragment, ProfilesDocument, RemoveMemberDocument } from "./generated/boards";
import { Invitations } from "./Invitations";
import { session } from "./session";
import { Action, Avatar, Dialog, nameOf } from "./ui";

export interface Member {
  user: ProfileFragment;
  role: "Owner" | "Editor" | "Viewer";
}

/** There is no table of members: they are whoever has a grant on the board. */
export function useMembers(board: string): Member[] {
  const { data } = useSubscription(GrantsDocument, { variables: { board }, fetchPolicy: "no-cache" });
  const grants = data?.read_whitelist?.flatMap(({ attributes }) => attributes ?? []) ?? [];
  const ids = [...new Set(grants.map(({ user }) => user))];
  const profiles = useQuery(ProfilesDocument, { variables: { ids } });
  const known = (profiles.data ?? profiles.previousData)?.read_user;
  return ids.map((id) => {
    // Anyone can block another from their profile, and must not drop out of this list that way.
    const user = known?.find((profile) => profile.id === id) ?? { id, attributes: null };
    const update = grants.find((grant) => grant.user === user.id && grant.method === "update");
    return { user, role: update?.role === "root" ? "Owner" : update ? "Editor" : "Viewer" };
  });
}

interface Props {
  board: string;
  members: Member[];
  mayInvite: boolean;
  onClose: () => void;
}

export function PeopleDialog({ board, members, mayInvite, onClose }: Props): ReactNode {
  const [removeMember] = useMutation(RemoveMemberDocument);
  return (
    <Dialog title="People on this board" onClose={onClose}>
      <ul className="stack">
        {members.map(({ user, role }) => {
          const isMe = user.id === session?.userId;
          return (
            <li key={user.id} className="row">
              <Avatar user={user} />
              <span className="grow">
                {nameOf(user)} <span className="badge">{role}</span>
              </span>
              {role !== "Owner" && (isMe || mayInvite) && (
                <Action
                  label={isMe ? undefined : `Remove ${nameOf(user)}`}
                  question={isMe ? "Leave this board?" : `Remove ${nameOf(user)} from this board?`}
                  run={() => removeMember({ variables: { board, user: user.id } })}
                >
                  {isMe ? "Leave" : "Remove"}
                </Action>
              )}
            </li>
          );
        })}
      </ul>
      {/* A new member has used an invitation up, so the key has them read again. */}
      {mayInvite && <Invitations key={members.length} board={board} />}
    </Dialog>
  );
}
