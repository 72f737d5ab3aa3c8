// The app's addresses are `/`, `/boards/ID` and `/boards/ID?card=ID`.

import { type ComponentProps, type MouseEvent, type ReactNode, useSyncExternalStore } from "react";

export function onNavigation(onChange: () => void): () => void {
  addEventListener("popstate", onChange);
  return () => removeEventListener("popstate", onChange);
}

export const useAddress = (): URL => new URL(useSyncExternalStore(onNavigation, () => location.href));

export function navigate(to: string, how: "pushState" | "replaceState" = "pushState"): void {
  history[how](null, "", to);
  dispatchEvent(new PopStateEvent("popstate"));
}

export function Link({ href, ...rest }: ComponentProps<"a"> & { href: string }): ReactNode {
  function follow(event: MouseEvent): void {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    navigate(href);
  }
  return <a href={href} onClick={follow} {...rest} />;
}
