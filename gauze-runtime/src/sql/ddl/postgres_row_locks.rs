//! The function by which PostgreSQL locks stored rows together with their ancestors. It names the
//! app's tables, so a migration makes it anew.

use gauze_model::{Entity, ID, Model, Path};

use super::dialect::Triggers;
use crate::sql::{names::ANCESTORS, syntax::quote};

const NAME: &str = "__gauze_lock_rows";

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
pub(super) fn function(model: &Model) -> Option<Triggers> {
    let lock_by_table = String::from_iter(
        model.declared().filter(|entity| model.is_linked(entity)).map(|entity| lock_one(entity)),
    );
    let table_of = |end: fn(&Path) -> &Entity| {
        let cases = model
            .hierarchy
            .paths()
            .map(|path| format!(" WHEN {} THEN '{}'", path.number, end(path).table));
        format!("CASE path{} END", String::from_iter(cases))
    };
    let (ancestors, rank) = match model.hierarchy.is_empty() {
        true => (String::new(), String::new()),
        false => (
            format!(
                "
        UNION
        SELECT {to}, ancestor_id, false, true FROM __reached CROSS JOIN LATERAL (
          SELECT path, ancestor_id FROM {ANCESTORS} WHERE row_id = __reached.id AND {from} = __reached.name OFFSET 0
        ) AS __entry",
                to = table_of(|path| &path.to),
                from = table_of(|path| &path.from),
            ),
            format!("(SELECT count(*) FROM {ANCESTORS} WHERE row_id = id), "),
        ),
    };
    let create = format!(
        "\
CREATE FUNCTION {NAME}(
  __names text[], __ids uuid[], __exclusive boolean[], __passed bigint[],
  __tables text[], __tables_exclusive boolean[], __key_spaces text[], __key_ids uuid[]
) RETURNS TABLE (__name text, __id uuid, __closed bigint) LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
  __done bigint[] := '{{}}';
  __gate bigint;
  __is_exclusive boolean;
  __has_keys boolean := false;
  __took_any boolean;
BEGIN
  LOOP
    __took_any := false;
    FOR __name, __id, __is_exclusive, __gate IN
      WITH RECURSIVE __reached (name, id, is_exclusive, is_due) AS (
        SELECT *, __has_keys OR id <> ALL (__key_ids) FROM unnest(__names, __ids, __exclusive) AS __asked (name, id){ancestors}
      )
      SELECT * FROM (
        SELECT name, id, bool_or(is_exclusive),
          CAST(CAST('x' || left(encode(sha256(uuid_send(id) || CAST(name AS bytea)), 'hex'), 16) AS bit(64)) AS bigint) AS gate
        FROM __reached GROUP BY name, id HAVING bool_or(is_due)
      ) AS __due WHERE gate <> ALL (__done) ORDER BY {rank}id
    LOOP
      IF NOT (__is_exclusive OR __gate = ANY (__passed)
        OR CASE WHEN pg_try_advisory_lock_shared(__gate) THEN pg_advisory_unlock_shared(__gate) ELSE false END) THEN
        __closed := __gate;
        RETURN NEXT;
        RETURN;
      END IF;
      CASE __name{lock_by_table}
      END CASE;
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
END $$"
    );
    (!lock_by_table.is_empty()).then(|| Triggers {
        create: vec![create],
        drop: vec![format!("DROP FUNCTION IF EXISTS {NAME}")],
    })
}

/// Leaves `FOUND` false if the row is not there.
fn lock_one(entity: &Entity) -> String {
    let row =
        format!("FROM {} WHERE {} = __id", quote(&entity.table), quote(&entity.fields[ID].name));
    format!(
        "
      WHEN '{table}' THEN
        IF NOT __is_exclusive THEN
          PERFORM {row} FOR KEY SHARE;
        ELSE
          PERFORM {row} FOR UPDATE SKIP LOCKED;
          IF NOT FOUND THEN
            PERFORM pg_advisory_xact_lock(__gate) {row};
            PERFORM {row} FOR UPDATE;
          END IF;
        END IF;",
        table = entity.table,
    )
}
