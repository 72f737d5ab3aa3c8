//! The functions by which PostgreSQL locks stored rows together with their ancestors. They name the
//! app's tables, so a migration makes them anew.

use gauze_model::{Entity, ID, Model, Path};

use super::dialect::Triggers;
use crate::sql::{names::ANCESTORS, syntax::quote};

const LOCK: &str = "__gauze_lock_rows";
const TRY_LOCK: &str = "__gauze_lock_rows_in_passing";

/// For a function whose plans are kept, so that they do not rest on how large a table was when they were made.
pub(super) const PLAN_SETTINGS: &str = "SET enable_seqscan = off SET enable_bitmapscan = off \
                        SET plan_cache_mode = force_generic_plan SET jit = off";

/// The key of the advisory lock that is the gate of the row `name` and `id`.
const GATE: &str = "CAST(CAST('x' || left(encode(sha256(uuid_send(id) || CAST(name AS bytea)), 'hex'), 16) AS bit(64)) AS bigint)";

const GATE_IS_OPEN: &str = "CASE WHEN pg_try_advisory_lock_shared(__gate) THEN pg_advisory_unlock_shared(__gate) ELSE false END";

/// `None` if the app has no reference.
pub(super) fn functions(model: &Model) -> Option<Triggers> {
    model.references().next().map(|_| Triggers {
        create: vec![lock_function(model), try_lock_function(model)],
        drop: vec![format!("DROP FUNCTION IF EXISTS {LOCK}, {TRY_LOCK}")],
    })
}

/// Locks the rows that its first three arrays give, and shares all that their access rests on. The
/// last four go to `__gauze_lock`.
///
/// - Ancestors go first, from the top down, as they do in a cascade. Then come the keys of
///   `__gauze_lock`, and only then the rows that have such a key: two writers of one row must not both
///   hold the row while one waits for the key.
/// - A row can move until it is locked, so it goes round until a pass finds nothing new. Each query
///   in a function sees what was committed by then.
/// - A writer that has to wait for a row first closes its *gate*, an advisory lock. A sharer only
///   looks at the gate, and holds nothing there: advisory locks run out after a few thousand. If the
///   gate is closed it stops, and returns the gate to its caller.
/// - `NOT IN` hashes its array, where `<> ALL` would search it for each row.
fn lock_function(model: &Model) -> String {
    let lock_by_table = for_each_table(model, |row| {
        format!(
            "
        IF NOT __is_exclusive THEN
          PERFORM {row} FOR KEY SHARE;
        ELSE
          PERFORM {row} FOR UPDATE SKIP LOCKED;
          IF NOT FOUND THEN
            PERFORM pg_advisory_xact_lock(__gate) {row};
            PERFORM {row} FOR UPDATE;
          END IF;
        END IF;"
        )
    });
    let reached = with_ancestors(
        model,
        "SELECT *, __has_keys OR id NOT IN (SELECT unnest(__key_ids)) FROM unnest(__names, __ids, __exclusive) AS __asked (name, id)",
    );
    let rank = match model.hierarchy.is_empty() {
        true => String::new(),
        false => format!("(SELECT count(*) FROM {ANCESTORS} WHERE row_id = id), "),
    };
    format!(
        "\
CREATE FUNCTION {LOCK}(
  __names text[], __ids uuid[], __exclusive boolean[], __passed bigint[],
  __tables text[], __tables_exclusive boolean[], __key_spaces text[], __key_ids uuid[]
) RETURNS TABLE (__name text, __id uuid, __closed bigint) LANGUAGE plpgsql
{PLAN_SETTINGS} AS $$
DECLARE
  __done bigint[] := '{{}}';
  __gate bigint;
  __is_exclusive boolean;
  __has_keys boolean := false;
  __took_any boolean;
BEGIN
  IF true = ANY (__exclusive) THEN{leave_trace}
  END IF;
  LOOP
    __took_any := false;
    FOR __name, __id, __is_exclusive, __gate IN
      {reached}
      SELECT * FROM (
        SELECT name, id, bool_or(is_exclusive), {GATE} AS gate
        FROM __reached GROUP BY name, id HAVING bool_or(is_due)
      ) AS __due WHERE gate NOT IN (SELECT unnest(__done)) ORDER BY {rank}id
    LOOP
      IF NOT (__is_exclusive OR __gate = ANY (__passed) OR {GATE_IS_OPEN}) THEN
        __closed := __gate;
        RETURN NEXT;
        RETURN;
      END IF;
      {lock_by_table}
      IF FOUND THEN
        __done := __done || __gate;
        __took_any := true;
        RETURN NEXT;
      END IF;
    END LOOP;
    EXIT WHEN __has_keys AND NOT __took_any;
    IF NOT __has_keys THEN
      PERFORM __gauze_lock(__tables, __tables_exclusive, __key_spaces, __key_ids);
      __has_keys := true;
    END IF;
  END LOOP;
END $$",
        leave_trace = leave_trace(),
    )
}

/// Tries to share rows and their ancestors from within a statement, whose snapshot `__seen` is from
/// before it had the locks. It gives false if it would have to wait, if a row is not there, or if an
/// exclusive holder of any row has committed since that snapshot.
fn try_lock_function(model: &Model) -> String {
    format!(
        "\
CREATE FUNCTION {TRY_LOCK}(__names text[], __ids uuid[], __seen txid_snapshot)
RETURNS boolean LANGUAGE plpgsql VOLATILE
{PLAN_SETTINGS} AS $$
DECLARE
  __name text;
  __id uuid;
  __gate bigint;
BEGIN
  FOR __name, __id, __gate IN
    {reached}
    SELECT name, id, {GATE} FROM __reached
  LOOP
      IF NOT ({GATE_IS_OPEN}) THEN RETURN false; END IF;
      {lock_by_table}
      IF NOT FOUND THEN RETURN false; END IF;
  END LOOP;
  RETURN current_setting('transaction_isolation') = 'read committed' AND NOT EXISTS (
    SELECT FROM __gauze_turns WHERE {is_holder} AND NOT txid_visible_in_snapshot(turn, __seen)
  );
END $$",
        reached =
            with_ancestors(model, "SELECT *, false, true FROM unnest(__names, __ids) AS __asked"),
        lock_by_table =
            for_each_table(model, |row| format!(" PERFORM {row} FOR KEY SHARE SKIP LOCKED;")),
        is_holder = is_holder_from("txid_snapshot_xmin(__seen)"),
    )
}

/// For a statement that has locked a row exclusively by itself.
pub(super) fn leave_trace_function() -> String {
    format!(
        "\
CREATE FUNCTION __gauze_leave_trace() RETURNS boolean LANGUAGE plpgsql VOLATILE
{PLAN_SETTINGS} AS $$
BEGIN{}
  RETURN true;
END $$",
        leave_trace()
    )
}

/// An exclusive holder leaves its transaction's id in `__gauze_turns`. It deletes that of one which
/// has committed, so they stay few: whoever missed that commit has missed this one too.
fn leave_trace() -> String {
    let own = holder_key("txid_current()");
    format!(
        "
    INSERT INTO __gauze_turns VALUES ({own}, txid_current()) ON CONFLICT (name) DO UPDATE SET turn = excluded.turn;
    DELETE FROM __gauze_turns WHERE name = (
      SELECT name FROM __gauze_turns WHERE {is_holder} AND name <> {own}
      ORDER BY name DESC LIMIT 1 FOR UPDATE SKIP LOCKED
    );",
        is_holder = is_holder_from("0"),
    )
}

/// The other keys of `__gauze_turns` are the names of tables, which have no space.
fn holder_key(transaction: &str) -> String {
    format!("'holder ' || lpad(CAST({transaction} AS text), 20, '0')")
}

/// A range of keys, so that old versions of earlier holders are never read.
fn is_holder_from(transaction: &str) -> String {
    format!("name >= {} AND name < 'holder!'", holder_key(transaction))
}

/// The `WITH` clause of `__reached`: the rows that `asked` gives, their ancestors and confining
/// targets, and those of each confining target. An ancestor's are listed with the row already.
fn with_ancestors(model: &Model, asked: &str) -> String {
    let table_of = |end: fn(&Path) -> &Entity| {
        let cases = model
            .hierarchy
            .paths()
            .map(|path| format!(" WHEN {} THEN '{}'", path.number, end(path).table));
        format!("CASE path{} END", String::from_iter(cases))
    };
    let above = match model.hierarchy.is_empty() {
        true => String::new(),
        false => format!(
            "
        UNION
        SELECT {to}, ancestor_id, false, true, path < 0 FROM __reached CROSS JOIN LATERAL (
          SELECT path, ancestor_id FROM {ANCESTORS}
          WHERE leads_on AND row_id = __reached.id AND {from} = __reached.name OFFSET 0
        ) AS __entry",
            to = table_of(|path| &path.to),
            from = table_of(|path| &path.from),
        ),
    };
    format!(
        "WITH RECURSIVE __reached (name, id, is_exclusive, is_due, leads_on) AS (
        SELECT *, true FROM ({asked}) AS __start{above}
      )"
    )
}

/// A `CASE` on the table `__name`. `lock` is given the clauses that select the row `__id` there, and
/// must leave `FOUND` false if it got no lock.
fn for_each_table(model: &Model, lock: impl Fn(&str) -> String) -> String {
    let cases = model.declared().filter(|entity| model.is_linked(entity)).map(|entity| {
        let (table, id) = (&entity.table, quote(&entity.fields[ID].name));
        let row = format!("FROM {} WHERE {id} = __id", quote(table));
        format!("\n      WHEN '{table}' THEN{}", lock(&row))
    });
    format!("CASE __name{}\n      END CASE;", String::from_iter(cases))
}
