//! The tables and functions by which PostgreSQL holds locks. Their text is part of the stored format.

use crate::{query::lock::REMOVAL_KEYS, sql::locks::record_versions};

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

/// Each advisory lock's epoch, in the column `turn`: how many exclusive holders have committed.
pub(super) const EPOCH_TABLE: &str = r#"CREATE UNLOGGED TABLE __gauze_turns (name text COLLATE "C" PRIMARY KEY, turn bigint NOT NULL)"#;

/// Tries for a shared lock from within a statement, whose snapshot is from before it had the lock. A
/// query in a function gets a new snapshot. If both see the same epoch, no exclusive holder has
/// committed in between.
pub(super) const TRY_LOCK_FUNCTION: &str = "\
CREATE FUNCTION __gauze_lock_in_passing(lock_name text, seen bigint)
RETURNS boolean LANGUAGE plpgsql VOLATILE AS $$
BEGIN
  IF current_setting('transaction_isolation') = 'read committed'
    AND pg_try_advisory_xact_lock_shared(hashtext('gauze'), hashtext(lock_name)) THEN
    RETURN seen IS NOT DISTINCT FROM (SELECT turn FROM __gauze_turns WHERE name = lock_name);
  END IF;
  RETURN false;
END $$";

/// Waits for a row's lock from within a statement, whose snapshot showed the records `seen` of these
/// holders on that row. It gives false if a new snapshot shows others.
pub(super) fn row_lock_function() -> String {
    format!(
        "\
CREATE FUNCTION __gauze_lock_row_in_passing(row_table text, row_id uuid, holder_ids uuid[], holder_types text[], seen tid[])
RETURNS boolean LANGUAGE plpgsql VOLATILE SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  key tid;
  stored tid[] := '{{}}';
BEGIN
  INSERT INTO __gauze_locks VALUES (row_id, row_table) RETURNING ctid INTO key;
  DELETE FROM __gauze_locks WHERE ctid = key;
  FOR i IN 1 .. cardinality(holder_ids) LOOP
    stored := stored || {of_holder};
  END LOOP;
  RETURN stored @> seen AND seen @> stored AND current_setting('transaction_isolation') = 'read committed';
END $$",
        of_holder = record_versions(["holder_ids[i]", "holder_types[i]"], ["row_table", "row_id"]),
    )
}

/// Holds memberships by a shared row lock, for which their deletion waits, and gives those that it got.
///
/// PostgreSQL lets new sharers pass a waiting deleter, so a member that never stopped writing could
/// never be removed. So a sharer first waits for the key that a remover holds: it inserts that key,
/// and gives it up again by rolling the inner block back.
pub(super) fn membership_lock_function() -> String {
    format!(
        "\
CREATE FUNCTION __gauze_lock_memberships(removals uuid[], records uuid[])
RETURNS SETOF uuid LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  BEGIN
    INSERT INTO __gauze_locks SELECT DISTINCT unnest(removals), '{REMOVAL_KEYS}' ORDER BY 1;
    RAISE SQLSTATE 'GZ001';
  EXCEPTION WHEN SQLSTATE 'GZ001' THEN
  END;
  RETURN QUERY SELECT id FROM __gauze_access WHERE id = ANY (records) ORDER BY id FOR KEY SHARE;
END $$"
    )
}
