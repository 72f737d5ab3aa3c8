// Small parts that several pages use.

import { type CSSProperties, type ReactNode, type SubmitEvent, useEffect, useId, useRef, useState } from "react";
import type { ProfileFragment } from "./generated/boards";

export function Problem({ error }: { error?: Error }): ReactNode {
  const message = error?.message.replace(/`(.*?)`/g, "“$1”").replace(/^./, (first) => first.toUpperCase());
  return error && <p role="alert">{message}</p>;
}

interface FormProps {
  /** Gets a function that gives each control's text by its name. */
  onSubmit: (field: (name: string) => string) => Promise<unknown>;
  className?: string;
  children: ReactNode;
}

/** It runs one submission at a time. It keeps what was typed if that fails, or if the typing has gone on. */
export function Form({ onSubmit, className, children }: FormProps): ReactNode {
  const [error, setError] = useState<Error>();
  const [isBusy, setBusy] = useState(false);
  function submit(event: SubmitEvent<HTMLFormElement>): void {
    event.preventDefault();
    if (isBusy) return;
    const form = event.currentTarget;
    const values = new FormData(form);
    setBusy(true);
    setError(undefined);
    onSubmit((name) => String(values.get(name) ?? ""))
      .then(() => String([...new FormData(form)]) === String([...values]) && form.reset(), setError)
      .finally(() => setBusy(false));
  }
  return (
    <form onSubmit={submit} className={className} aria-busy={isBusy}>
      {children}
      <Problem error={error} />
    </form>
  );
}

interface AddProps {
  label: string;
  maxLength: number;
  onAdd: (text: string) => Promise<unknown>;
}

export function Add({ label, maxLength, onAdd }: AddProps): ReactNode {
  return (
    <Form className="add" onSubmit={async (field) => field("text").trim() && onAdd(field("text").trim())}>
      <input name="text" aria-label={label} placeholder={label} maxLength={maxLength} autoComplete="off" required />
      <button type="submit">Add</button>
    </Form>
  );
}

interface ActionProps {
  /** For a screen reader, where the button's text does not say what it acts on. */
  label?: string;
  /** What to ask first. */
  question?: string;
  run: () => Promise<unknown>;
  children: string;
}

export function Action({ label, question, run, children }: ActionProps): ReactNode {
  return (
    <Form className="action" onSubmit={async () => (!question || confirm(question)) && run()}>
      <button type="submit" aria-label={label} className={question ? "quiet danger" : "quiet"}>
        {children}
      </button>
    </Form>
  );
}

interface DialogProps {
  title: string;
  onClose: () => void;
  children: ReactNode;
}

export function Dialog({ title, onClose, children }: DialogProps): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const heading = useId();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} onClose={onClose} aria-labelledby={heading}>
      <div className="row">
        <h2 id={heading}>{title}</h2>
        <button type="button" className="quiet" onClick={() => dialog.current?.close()}>
          Close
        </button>
      </div>
      {children}
    </dialog>
  );
}

export const nameOf = (user?: ProfileFragment | null): string => user?.attributes?.name ?? "Someone";

const HUES = [15, 50, 160, 200, 245, 280, 325];

/** A colour that stays the same for an id. */
export const hueOf = (id: string): CSSProperties =>
  ({ "--hue": HUES[Number.parseInt(id.slice(-6), 16) % HUES.length] }) as CSSProperties;

export function Avatar({ user }: { user?: ProfileFragment | null }): ReactNode {
  const name = nameOf(user);
  return (
    <span className="avatar" style={hueOf(user?.id ?? "0")} role="img" aria-label={name} title={name}>
      {[...name][0]?.toUpperCase()}
    </span>
  );
}

export const dayOf = (time: string): string => new Date(time).toLocaleDateString([], { dateStyle: "medium" });
