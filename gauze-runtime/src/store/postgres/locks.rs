//! The tables and functions by which PostgreSQL holds a [`Lock`].

use std::collections::{BTreeMap, HashSet};

use sea_orm::{DbBackend, Statement};
use uuid::Uuid;

use crate::store::Lock;

/// A row's lock is a key that was inserted here and deleted again: whoever inserts the same key waits
/// for that transaction to end. `FOR UPDATE` cannot guard a row that is absent, and advisory locks run
/// out of shared memory after a few thousand, which one request can need. Tables are few, and use those.
pub(super) const LOCK_TABLE: &str = r#"CREATE UNLOGGED TABLE __gauze_locks (id uuid, entity_type text COLLATE "C", PRIMARY KEY (id, entity_type))"#;

pub(super) const LOCK_FUNCTION: &str = "\
CREATE FUNCTION __gauze_lock(tables text[], exclusive boolean[], row_tables text[], row_ids uuid[])
RETURNS void LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  FOR i IN 1 .. cardinality(tables) LOOP
    IF exclusive[i] THEN
      PERFORM pg_advisory_xact_lock(hashtext('gauze'), hashtext(tables[i]));
      INSERT INTO __gauze_turns VALUES (tables[i], 1)
        ON CONFLICT (name) DO UPDATE SET turn = __gauze_turns.turn + 1;
    ELSE
      PERFORM pg_advisory_xact_lock_shared(hashtext('gauze'), hashtext(tables[i]));
    END IF;
  END LOOP;
  IF cardinality(row_ids) > 0 THEN
    INSERT INTO __gauze_locks SELECT * FROM unnest(row_ids, row_tables) ORDER BY 1, 2;
    DELETE FROM __gauze_locks WHERE id = ANY (row_ids);
  END IF;
END $$";

/// How often each advisory lock has been held exclusively, by transactions that then committed.
pub(super) const TURN_TABLE: &str = r#"CREATE UNLOGGED TABLE __gauze_turns (name text COLLATE "C" PRIMARY KEY, turn bigint NOT NULL)"#;

/// A statement sees the database as it was before the statement took any lock; a query in a function
/// sees it as it is. If both see the same turn, no exclusive holder has committed in between.
pub(super) const PASSING_LOCK_FUNCTION: &str = "\
CREATE FUNCTION __gauze_lock_in_passing(lock_name text, seen bigint)
RETURNS boolean LANGUAGE plpgsql VOLATILE AS $$
BEGIN
  IF current_setting('transaction_isolation') = 'read committed'
    AND pg_try_advisory_xact_lock_shared(hashtext('gauze'), hashtext(lock_name)) THEN
    RETURN seen IS NOT DISTINCT FROM (SELECT turn FROM __gauze_turns WHERE name = lock_name);
  END IF;
  RETURN false;
END $$";

/// Holds memberships by a shared row lock, for which their deletion waits, and gives those that it got.
///
/// PostgreSQL lets new sharers pass a waiting deleter, so a member that never stopped writing could
/// never be removed. So a sharer first waits for the key that a remover holds: it inserts that key,
/// and gives it up again by rolling the inner block back.
pub(super) const MEMBERSHIP_LOCK_FUNCTION: &str = "\
CREATE FUNCTION __gauze_lock_memberships(removals uuid[], records uuid[])
RETURNS SETOF uuid LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  BEGIN
    INSERT INTO __gauze_locks SELECT DISTINCT unnest(removals), 'removal of' ORDER BY 1;
    RAISE SQLSTATE 'GZ001';
  EXCEPTION WHEN SQLSTATE 'GZ001' THEN
  END;
  RETURN QUERY SELECT id FROM __gauze_access WHERE id = ANY (records) ORDER BY id FOR KEY SHARE;
END $$";

pub(super) fn lock(locks: &HashSet<Lock>) -> Statement {
    let mut keys = Vec::new();
    // In one order, and with no shared lock that is about to become exclusive: both would invite deadlock.
    let mut is_exclusive = BTreeMap::<String, bool>::new();
    for lock in locks {
        match lock {
            Lock::Row(table, id) => keys.push((table.clone(), *id)),
            // No table has a space in its name.
            Lock::Removal { group, member } => {
                keys.push(("removal of".to_owned(), removal_key(*group, *member)))
            }
            Lock::GroupsOf(member) => keys.push(("groups of".to_owned(), *member)),
            Lock::Shared(table) => _ = is_exclusive.entry(table.clone()).or_default(),
            Lock::Exclusive(table) => _ = is_exclusive.insert(table.clone(), true),
            Lock::Memberships(_) | Lock::Membership { .. } => {}
        }
    }
    let (tables, exclusive): (Vec<_>, Vec<_>) = is_exclusive.into_iter().unzip();
    let (row_tables, row_ids): (Vec<_>, Vec<_>) = keys.into_iter().unzip();
    let arguments = [tables.into(), exclusive.into(), row_tables.into(), row_ids.into()];
    let sql = "SELECT __gauze_lock($1, $2, $3, $4)";
    Statement::from_sql_and_values(DbBackend::Postgres, sql, arguments)
}

/// A hash, so that nobody can choose a member whose key is another's.
fn removal_key(group: Uuid, member: Option<Uuid>) -> Uuid {
    member.map_or(group, |member| Uuid::new_v5(&group, member.as_bytes()))
}

pub(super) fn lock_memberships(locks: &[Lock]) -> Statement {
    let (mut removals, mut records) = (Vec::new(), Vec::new());
    for lock in locks {
        if let Lock::Membership { group, member, record } = *lock {
            removals.extend([None, Some(member)].map(|member| removal_key(group, member)));
            records.push(record);
        }
    }
    let sql = "SELECT * FROM __gauze_lock_memberships($1, $2)";
    Statement::from_sql_and_values(DbBackend::Postgres, sql, [removals.into(), records.into()])
}
