import type { ListFragment } from "./generated/boards";

/** A position before that card of the list, or else at its end. No other card has to move for it. */
export function positionIn(list: ListFragment, before?: string): number {
  const cards = list.read_card ?? [];
  const found = cards.findIndex(({ id }) => id === before);
  const place = found < 0 ? cards.length : found;
  const [previous, next] = [cards[place - 1]?.attributes?.position, cards[place]?.attributes?.position];
  if (next === undefined) return (previous ?? 0) + 1;
  return previous === undefined ? next - 1 : (previous + next) / 2;
}
