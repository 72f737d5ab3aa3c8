// Who is signed in, in all tabs of this browser.

export interface Session {
  token: string;
  userId: string;
}

const KEY = "boards-session";

export const session: Session | null = JSON.parse(localStorage.getItem(KEY) ?? "null");

/** It loads the page again, so that nothing of one person's stays in the cache for the next. */
export function setSession(next: Session | null): void {
  localStorage.setItem(KEY, JSON.stringify(next));
  location.reload();
}

addEventListener("storage", ({ key }) => key === KEY && location.reload());
