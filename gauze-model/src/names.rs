//! The GraphQL names that an entity gives rise to.

use crate::{Entity, FieldType};

/// The fields that a row type has, or keeps free, whatever is declared.
pub(crate) const ROW_FIELDS: [&str; 9] = [
    "id",
    "row",
    "attributes",
    "_metadata",
    "_access",
    "relationships_to",
    "relationships_from",
    "query",
    "mutation",
];

/// The keys that are kept free for joining filters.
pub(crate) const FILTER_KEYS: [&str; 3] = ["_and", "_or", "_not"];

/// What can stand before the name of the rows under a target, as `read` does in `read_card`.
pub(crate) const OPERATIONS: [&str; 11] = [
    "read",
    "count",
    "aggregate",
    "create",
    "create_many",
    "upsert",
    "update",
    "delete",
    "cursor_read",
    "cursor_update",
    "cursor_delete",
];

/// Which root an operation hangs from. Each has its own row and filter types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Root {
    /// Reads and counts.
    Query,
    /// Creates, updates and deletes.
    Mutation,
}

impl Root {
    /// Both roots.
    pub const ALL: [Self; 2] = [Self::Query, Self::Mutation];

    /// The name of the root type.
    pub fn name(self) -> &'static str {
        match self {
            Self::Query => "Query",
            Self::Mutation => "Mutation",
        }
    }
}

/// One of the types generated for each entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeName<'a> {
    /// `Note_Query`
    Row(Root),
    /// `Note_Query__Where`
    Where(Root),
    /// `Note_Query__Where_Array`
    WhereArray(Root),
    /// `Note_Query__Source`
    Source(Root),
    /// `Note_Query__Cursor_Page`
    CursorPage(Root),
    /// `Note_Query__Relationships_To`
    RelationshipsTo(Root),
    /// `Note_Query__Relationships_From`
    RelationshipsFrom(Root),
    /// `Note_Query__Where_String`
    Labels,
    /// `Note_Mutation__Attributes`
    AttributesInput,
    /// `Note__Attributes`
    Attributes,
    /// `Note__Metadata`
    Metadata,
    /// `Note__Source_Metadata`
    SourceMetadata,
    /// `Note__Enum__status`, for the field of that name.
    Enum(&'a str),
    /// `Note__Filter`
    Filter,
    /// `Note__Reference_Filter`, for a reference to a note.
    ReferenceFilter,
    /// `Note__List_Filter`, for the notes that refer to a row.
    ListFilter,
    /// `Note__Enum_Filter__status`, for the field of that name.
    EnumFilter(&'a str),
    /// `Note__Aggregate`
    Aggregate,
    /// `Note__Aggregate__sum`, for the part of that name.
    AggregatePart(&'a str),
    /// `Note_Mutation__Increment`
    Increment,
}

impl TypeName<'_> {
    /// Whether this is the name of an entity's [`Self::AttributesInput`].
    pub fn is_attributes_input(name: &str) -> bool {
        name.ends_with(&Self::AttributesInput.of(""))
    }

    /// This type's name for the entity called `entity`.
    pub fn of(self, entity: &str) -> String {
        let under = |root: Root, suffix| ["_", root.name(), suffix];
        let ending = match self {
            Self::Row(root) => under(root, ""),
            Self::Where(root) => under(root, "__Where"),
            Self::WhereArray(root) => under(root, "__Where_Array"),
            Self::Source(root) => under(root, "__Source"),
            Self::CursorPage(root) => under(root, "__Cursor_Page"),
            Self::RelationshipsTo(root) => under(root, "__Relationships_To"),
            Self::RelationshipsFrom(root) => under(root, "__Relationships_From"),
            Self::Labels => under(Root::Query, "__Where_String"),
            Self::AttributesInput => under(Root::Mutation, "__Attributes"),
            Self::Attributes => ["__", "Attributes", ""],
            Self::Metadata => ["__", "Metadata", ""],
            Self::SourceMetadata => ["__", "Source_Metadata", ""],
            Self::Enum(field) => ["__", "Enum__", field],
            Self::Filter => ["__", "Filter", ""],
            Self::ReferenceFilter => ["__", "Reference_Filter", ""],
            Self::ListFilter => ["__", "List_Filter", ""],
            Self::EnumFilter(field) => ["__", "Enum_Filter__", field],
            Self::Aggregate => ["__", "Aggregate", ""],
            Self::AggregatePart(part) => ["__", "Aggregate__", part],
            Self::Increment => under(Root::Mutation, "__Increment"),
        };
        let mut name =
            String::with_capacity(entity.len() + ending.map(str::len).iter().sum::<usize>());
        for letter in entity.chars() {
            let starts_word = name.is_empty() || name.ends_with('_');
            name.push(if starts_word { letter.to_ascii_uppercase() } else { letter });
        }
        name.extend(ending);
        name
    }
}

/// The `type` in a row's `_metadata`: `INVOICE_LINE`.
pub fn metadata_type(entity: &Entity) -> String {
    entity.name.to_ascii_uppercase()
}

/// Whether GraphQL allows this as the name of a field, type or enum value.
pub fn is_graphql_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_')
        && !name.starts_with("__")
}

/// The type names that the entity cannot do without. Where any other is taken, it is left out.
pub(crate) fn generated_types(entity: &Entity) -> Vec<String> {
    use TypeName as T;
    let rooted = [
        T::Row,
        T::Where,
        T::WhereArray,
        T::Source,
        T::CursorPage,
        T::RelationshipsTo,
        T::RelationshipsFrom,
    ];
    let enums = entity.fields.iter().filter(|field| matches!(field.ty, FieldType::Enum(_)));
    (rooted.into_iter().flat_map(|name| Root::ALL.map(name)))
        .chain([T::Labels, T::AttributesInput, T::Attributes, T::Metadata, T::SourceMetadata])
        .chain(enums.map(|field| T::Enum(&field.name)))
        .map(|name| name.of(&entity.name))
        .collect()
}
