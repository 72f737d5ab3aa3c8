//! Where the syntax for defining and changing tables differs between the databases.

use gauze_model::{FieldType, Model};

use crate::plan::slot::Slot;

/// A method that returns `None` or nothing says that this database needs no such statement.
pub(crate) trait DdlDialect: Sync {
    fn column_type(&self, ty: &FieldType) -> String;

    /// An expression with the type and the collation of a text column.
    fn cast_to_text(&self, expression: &str) -> String;

    /// Follows the columns in `CREATE TABLE`.
    fn table_options(&self) -> &'static str;

    /// As [`Self::table_options`], for a narrow table that is best stored in the order of its key.
    fn clustered_table_options(&self) -> &'static str;

    /// Goes before `TABLE`, for one that a crash may empty.
    fn unlogged(&self) -> &'static str;

    /// Whether a foreign key is part of its column's definition, and so can only come and go with that.
    fn has_inline_foreign_keys(&self) -> bool;

    /// Follows a nullable column in an index, so that nulls come first.
    fn index_nulls_first(&self) -> &'static str;

    /// Follows a unique index, to make it cover these columns too.
    fn covering(&self, columns: &str) -> String;

    fn random_id(&self) -> &'static str;

    /// The UUID `id` with its last byte replaced by `byte`, a number below 16.
    fn with_last_byte(&self, id: &str, byte: &str) -> String;

    /// Creates the objects that only this database has, and that came with this format.
    fn objects_added_in(&self, format: i32) -> Vec<String>;

    fn triggers(&self, table: &str, bodies: &TriggerBodies) -> Triggers;

    fn ancestor_triggers(&self, table: &str, bodies: &AncestorTriggers) -> Triggers;

    /// A condition on the table of ancestors: the entry has the key of a row of `keys`, and meets `condition`.
    fn is_listed_entry(&self, keys: &str, condition: &str) -> String;

    /// The functions that lock a row with its ancestors, if the app needs them.
    fn row_lock_functions(&self, model: &Model) -> Option<Triggers>;

    /// Has the database look at a table that has just been filled.
    fn analyze(&self, table: &str) -> Option<String>;

    /// A query with one row if a table or view has this name, so that a new one cannot.
    fn find_table(&self, name: Slot) -> String;

    /// A query with a row for each foreign key of another table that refers to this one.
    fn find_foreign_keys(&self, table: Slot) -> String;

    fn is_same_name(&self, left: &str, right: &str) -> bool;

    /// Waits until no other migration runs, and keeps others out until the commit.
    fn lock_migrations(&self) -> Option<&'static str>;

    /// Keeps other writers from a table until the commit.
    fn lock_table(&self, table: &str) -> Option<String>;

    fn rename_primary_key(&self, from: &str, to: &str) -> Option<String>;

    fn drop_default(&self, table: &str, column: &str) -> Option<String>;

    /// Changes a column's type in place. Every stored value is known to fit.
    fn change_type(
        &self,
        table: &str,
        column: &str,
        from: &FieldType,
        to: &FieldType,
    ) -> Option<String>;
}

/// The statements that a table's triggers run.
pub(crate) struct TriggerBodies {
    /// For the row `NEW`.
    pub on_insert: String,
    /// For the row `OLD`.
    pub on_delete: String,
    pub on_truncate: String,
    /// The column of the id, quoted.
    pub id: String,
    /// An update of one of these counts as a delete and an insert.
    pub columns: String,
}

/// The parts of the triggers that keep a table's entries in the table of ancestors true.
pub(crate) struct AncestorTriggers {
    /// The primary key's column.
    pub id: String,
    /// The columns that the entries follow from.
    pub columns: String,
    /// Between `OLD` and `NEW`. If the key differs, that counts as a delete and an insert.
    pub key_differs: String,
    pub references_differ: String,
    /// `NEW` would be its own ancestor. `None` if no row can.
    pub is_cycle: Option<String>,
    /// For `NEW`: whether it has descendants, and what then goes before `link`.
    pub link_descendants: (String, Vec<String>),
    pub link: [String; 2],
    /// The same for `OLD`.
    pub unlink_descendants: (String, Vec<String>),
    pub unlink: String,
    /// Ends in a condition, to which more can be added.
    pub unlink_all: String,
}

/// What a trigger says of a cycle. Only SQL that does not go through Gauze gets this far.
pub(super) const CYCLE: &str = "a row cannot be its own ancestor";

/// The statements that create a table's triggers or a function, and those that drop them.
#[derive(PartialEq, Eq)]
pub(crate) struct Triggers {
    pub create: Vec<String>,
    pub drop: Vec<String>,
}
