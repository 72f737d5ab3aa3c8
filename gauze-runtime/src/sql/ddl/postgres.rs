//! PostgreSQL's syntax for defining tables: native types, and text in code point order.

use gauze_model::{FieldType, Model};

use super::{
    dialect::{AncestorTriggers, CYCLE, DdlDialect, TriggerBodies, Triggers},
    postgres_locks::{
        EPOCH_TABLE, LOCK_FUNCTION, LOCK_TABLE, TRY_LOCK_FUNCTION, membership_lock_function,
        row_lock_function,
    },
    postgres_row_locks::{self, PLAN_SETTINGS, leave_trace_function},
};
use crate::{
    plan::slot::Slot,
    sql::{
        names::{ANCESTORS, META, TRIGGER_SKIPPED_FOR, index_name},
        postgres::type_name,
        syntax::quote,
    },
};

/// One row: the database's encoding, the `search_path`, its first usable schema, and the schema in
/// which that path finds an app.
pub(crate) fn describe_setup() -> String {
    format!(
        "SELECT current_setting('server_encoding'), \
                current_setting('search_path'), \
                quote_ident(current_schema()), \
                (SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = to_regclass('{META}'))"
    )
}

/// Whoever writes a table may have any `search_path`, and the schema may have been renamed.
const TRIGGER_PATH: &str =
    "concat(quote_ident(TG_TABLE_SCHEMA), ', ', current_setting('search_path'))";

/// Deletes the access records, the invitations and the edges of a row.
const DEPENDENTS_FUNCTION: &str = "\
CREATE FUNCTION __gauze_delete_dependents(row_table text, row_id uuid)
RETURNS boolean LANGUAGE plpgsql VOLATILE SET enable_seqscan = off AS $$
BEGIN
  DELETE FROM __gauze_access WHERE entity_id = row_id AND entity_type = row_table;
  DELETE FROM __gauze_invitations WHERE entity_id = row_id AND entity_type = row_table;
  DELETE FROM gauze__relationship
    WHERE (gauze__relationship__from_id = row_id AND gauze__relationship__from_type = row_table)
       OR (gauze__relationship__to_id = row_id AND gauze__relationship__to_type = row_table);
  RETURN true;
END $$";

pub(super) struct Postgres;

impl DdlDialect for Postgres {
    fn column_type(&self, ty: &FieldType) -> String {
        match (type_name(ty), ty) {
            ("text", _) => r#"text COLLATE "C""#.to_owned(),
            (name, FieldType::Decimal { scale }) => format!("{name}(18, {scale})"),
            (name, _) => name.to_owned(),
        }
    }

    fn cast_to_text(&self, expression: &str) -> String {
        format!(r#"CAST({expression} AS text) COLLATE "C""#)
    }

    fn table_options(&self) -> &'static str {
        ""
    }

    fn clustered_table_options(&self) -> &'static str {
        ""
    }

    fn unlogged(&self) -> &'static str {
        "UNLOGGED "
    }

    fn has_inline_foreign_keys(&self) -> bool {
        false
    }

    fn index_nulls_first(&self) -> &'static str {
        " NULLS FIRST"
    }

    fn covering(&self, columns: &str) -> String {
        format!(" INCLUDE ({columns})")
    }

    /// PostgreSQL 12 has no `gen_random_uuid`.
    fn random_id(&self) -> &'static str {
        "CAST(md5(concat(random(), clock_timestamp())) AS uuid)"
    }

    fn with_last_byte(&self, id: &str, byte: &str) -> String {
        format!("CAST(left(CAST({id} AS text), 35) || to_hex({byte}) AS uuid)")
    }

    fn objects_added_in(&self, format: i32) -> Vec<String> {
        match format {
            1 => [LOCK_TABLE, EPOCH_TABLE, LOCK_FUNCTION, TRY_LOCK_FUNCTION]
                .map(str::to_owned)
                .into(),
            2 => vec![
                // A table that is published for logical replication must have a key.
                format!("ALTER TABLE {META} ADD PRIMARY KEY (format)"),
                membership_lock_function(),
            ],
            5 => {
                vec![row_lock_function(), leave_trace_function(), DEPENDENTS_FUNCTION.to_owned()]
            }
            _ => Vec::new(),
        }
    }

    fn triggers(&self, table: &str, bodies: &TriggerBodies) -> Triggers {
        let TriggerBodies { on_insert, on_delete, on_truncate, id, columns } = bodies;
        let is_not_skipped = |row: &str| {
            format!(
                "current_setting('{TRIGGER_SKIPPED_FOR}', true) IS DISTINCT FROM CAST({row}.{id} AS text)"
            )
        };
        let (name, table) = (quote(&index_name(table, "__keys")), quote(table));
        let create = vec![
            format!(
                "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql \
                 SET search_path FROM CURRENT SET enable_seqscan = off AS $$ \
                 DECLARE __path text := set_config('search_path', {TRIGGER_PATH}, true); \
                 BEGIN \
                    CASE TG_OP \
                        WHEN 'INSERT' THEN {on_insert}; \
                        WHEN 'DELETE' THEN {on_delete}; \
                        WHEN 'UPDATE' THEN {on_delete}; {on_insert}; \
                        ELSE {on_truncate}; \
                    END CASE; \
                    RETURN NULL; \
                 END $$"
            ),
            format!(
                "CREATE TRIGGER __gauze_keys AFTER UPDATE OF {columns} ON {table} \
                 FOR EACH ROW EXECUTE FUNCTION {name}()"
            ),
            format!(
                "CREATE TRIGGER __gauze_keys_in AFTER INSERT ON {table} \
                 FOR EACH ROW WHEN ({}) EXECUTE FUNCTION {name}()",
                is_not_skipped("NEW")
            ),
            format!(
                "CREATE TRIGGER __gauze_keys_out AFTER DELETE ON {table} \
                 FOR EACH ROW WHEN ({}) EXECUTE FUNCTION {name}()",
                is_not_skipped("OLD")
            ),
            format!(
                "CREATE TRIGGER __gauze_no_keys AFTER TRUNCATE ON {table} EXECUTE FUNCTION {name}()"
            ),
        ];
        Triggers { create, drop: vec![format!("DROP FUNCTION IF EXISTS {name}() CASCADE")] }
    }

    fn ancestor_triggers(&self, table: &str, bodies: &AncestorTriggers) -> Triggers {
        let AncestorTriggers {
            id,
            columns,
            key_differs,
            references_differ,
            unlink,
            unlink_all,
            ..
        } = bodies;
        let (name, table) = (quote(&index_name(table, "__ancestors")), quote(table));
        let only_if = |(condition, statements): &(String, Vec<String>)| match statements.is_empty()
        {
            true => String::new(),
            false => format!("IF {condition} THEN {}; END IF; ", statements.join("; ")),
        };
        let refuse_cycle = bodies.is_cycle.iter().map(|is_cycle| {
            format!("IF {is_cycle} THEN RAISE check_violation USING MESSAGE = '{CYCLE}'; END IF; ")
        });
        // With no descendants to tell, all rows of a delete are unlinked at once. The statement may
        // have stored one of the ids again, and that row has been linked by then.
        let gone = format!(
            "SELECT {id} FROM __gone WHERE NOT EXISTS (SELECT 1 FROM {table} WHERE {id} = __gone.{id} OFFSET 0)"
        );
        let on_delete = match bodies.unlink_descendants.1.is_empty() {
            true => "REFERENCING OLD TABLE AS __gone FOR EACH STATEMENT",
            false => "FOR EACH ROW",
        };
        let create = vec![
            format!(
                "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql \
                 SET search_path FROM CURRENT {PLAN_SETTINGS} AS $$ \
                 DECLARE __path text := set_config('search_path', {TRIGGER_PATH}, true); \
                 BEGIN \
                    IF TG_OP = 'TRUNCATE' THEN {unlink_all}; RETURN NULL; END IF; \
                    IF TG_LEVEL = 'STATEMENT' THEN {unlink_all} AND row_id = ANY (ARRAY({gone})); RETURN NULL; END IF; \
                    IF TG_OP = 'DELETE' OR (TG_OP = 'UPDATE' AND {key_differs}) THEN {unlink_descendants}{unlink}; END IF; \
                    IF TG_OP <> 'DELETE' THEN {refuse_cycle}{link_descendants}{link}; END IF; \
                    RETURN NULL; \
                 END $$",
                unlink_descendants = only_if(&bodies.unlink_descendants),
                refuse_cycle = String::from_iter(refuse_cycle),
                link_descendants = only_if(&bodies.link_descendants),
                link = bodies.link.join("; "),
            ),
            format!(
                "CREATE TRIGGER __gauze_link AFTER INSERT ON {table} FOR EACH ROW EXECUTE FUNCTION {name}()"
            ),
            format!(
                "CREATE TRIGGER __gauze_unlink AFTER DELETE ON {table} {on_delete} EXECUTE FUNCTION {name}()"
            ),
            format!(
                "CREATE TRIGGER __gauze_move AFTER UPDATE OF {columns} ON {table} \
                 FOR EACH ROW WHEN ({key_differs} OR {references_differ}) EXECUTE FUNCTION {name}()"
            ),
            format!(
                "CREATE TRIGGER __gauze_no_links AFTER TRUNCATE ON {table} EXECUTE FUNCTION {name}()"
            ),
        ];
        Triggers { create, drop: vec![format!("DROP FUNCTION IF EXISTS {name}() CASCADE")] }
    }

    /// By address, so that it is one lookup for each key, whatever the statistics say.
    fn is_listed_entry(&self, keys: &str, condition: &str) -> String {
        format!(
            "ctid = ANY (ARRAY(\
                SELECT __entry.ctid FROM ({keys}) AS __key CROSS JOIN LATERAL (\
                    SELECT ctid FROM {ANCESTORS} \
                    WHERE (row_id, path, ancestor_id) = (__key.row_id, __key.path, __key.ancestor_id) AND {condition} \
                    OFFSET 0\
                ) AS __entry\
            ))"
        )
    }

    fn row_lock_functions(&self, model: &Model) -> Option<Triggers> {
        postgres_row_locks::functions(model)
    }

    fn analyze(&self, table: &str) -> Option<String> {
        Some(format!("ANALYZE {}", quote(table)))
    }

    /// One in a later schema of the `search_path` does not count.
    fn find_table(&self, Slot { number, .. }: Slot) -> String {
        format!(
            "SELECT 1 FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace \
         WHERE relname = ${number} AND nspname IN (current_schema(), 'pg_catalog')"
        )
    }

    fn find_foreign_keys(&self, Slot { number, .. }: Slot) -> String {
        format!(
            "SELECT 1 FROM pg_constraint \
         WHERE confrelid = to_regclass(quote_ident(${number})) AND conrelid <> confrelid"
        )
    }

    fn is_same_name(&self, left: &str, right: &str) -> bool {
        left == right
    }

    /// The key is "gauze" in ASCII. A connection learns of the tables that were made while it waited
    /// only when it next locks a table, hence the last query. A table cannot be altered while checks of
    /// its foreign keys are pending, so those are not deferred.
    fn lock_migrations(&self) -> Option<&'static str> {
        Some(
            "SET LOCAL statement_timeout = 0; \
             SET LOCAL lock_timeout = 0; \
             SET CONSTRAINTS ALL IMMEDIATE; \
             SELECT pg_advisory_xact_lock(444016720485); \
             SELECT FROM pg_class LIMIT 0",
        )
    }

    fn lock_table(&self, table: &str) -> Option<String> {
        Some(format!("LOCK TABLE {} IN ACCESS EXCLUSIVE MODE", quote(table)))
    }

    /// The constraint takes the name of its index.
    fn rename_primary_key(&self, from: &str, to: &str) -> Option<String> {
        Some(format!("ALTER INDEX {} RENAME TO {}", quote(from), quote(to)))
    }

    fn drop_default(&self, table: &str, column: &str) -> Option<String> {
        Some(format!("ALTER TABLE {} ALTER COLUMN {} DROP DEFAULT", quote(table), quote(column)))
    }

    fn change_type(
        &self,
        table: &str,
        column: &str,
        from: &FieldType,
        to: &FieldType,
    ) -> Option<String> {
        let ty = self.column_type(to);
        (ty != self.column_type(from)).then(|| {
            format!("ALTER TABLE {} ALTER COLUMN {} TYPE {ty}", quote(table), quote(column))
        })
    }
}
