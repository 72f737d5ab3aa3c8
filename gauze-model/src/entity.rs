//! A validated entity, and the words for what can be done with it.

use serde_json::{Value as Json, json};

use crate::{Field, FieldType, MANAGED_FIELDS, Reference, Value};

/// The agent type of a caller that has no token.
pub const ANONYMOUS: &str = "anonymous";

/// The type of the holder of a grant that publishes its row. Its id is the nil UUID.
pub const EVERYONE: &str = "*";

/// The privacy of a `create` by which each agent makes its own row.
pub(crate) const OWN: &str = "own";

/// Declares an enum whose variants each stand for one word of the API.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal),+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $(#[doc = concat!("`", $word, "`")] $variant),+
        }

        impl $name {
            /// Every variant, in order.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// The word for this variant.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word),+
                }
            }

            /// The variant for a word.
            pub fn from_name(word: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|variant| variant.name() == word)
            }
        }
    };
}

words! {
    /// What can be done with an entity's rows.
    Method { Create = "create", Read = "read", Update = "update", Delete = "delete", Count = "count", Member = "member" }
}

impl Method {
    /// Those that every entity has. Only a group has the sixth.
    pub const COMMON: &[Self] = Self::ALL.split_at(5).0;
}

words! {
    /// The standing that an access row gives its agent, from the highest down.
    Role { Root = "root", Trunk = "trunk", Leaf = "leaf" }
}

impl Role {
    /// Whether this is the higher of the two.
    pub fn outranks(self, other: Self) -> bool {
        (self as u8) < other as u8
    }
}

words! {
    /// The two lists of access rows.
    List { White = "whitelist", Black = "blacklist" }
}
words! {
    /// Whether a method is closed until granted, or open until blocked.
    Privacy { Private = "private", Public = "public" }
}

words! {
    /// What deleting a row does to the rows that refer to it.
    OnDelete { Restrict = "restrict", SetNull = "set_null", Cascade = "cascade" }
}

/// Who may use one method of an entity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MethodRule {
    /// Which list governs it.
    pub privacy: Privacy,
    /// The agent types that may use it at all; `None` is every type of the app.
    pub agent_types: Option<Vec<String>>,
    /// Whether a private `read` or `count` can be granted to [`EVERYONE`].
    pub everyone: bool,
    /// Whether a private `create` lets each agent make the row that has its id, and no other.
    pub own: bool,
}

impl MethodRule {
    pub(crate) const PRIVATE: Self =
        Self { privacy: Privacy::Private, agent_types: None, everyone: false, own: false };

    /// Whether agents of this type, which must be the app's or [`ANONYMOUS`], may use the method.
    pub fn admits(&self, agent_type: &str) -> bool {
        match &self.agent_types {
            Some(types) => types.iter().any(|listed| listed == agent_type),
            None => agent_type != ANONYMOUS,
        }
    }
}

/// Tells an app's own entities from the built-in ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntityKind {
    /// Declared by the app.
    Declared,
    /// The whitelist or the blacklist.
    Access(List),
    /// The edges between rows.
    Relationship,
}

/// One list of an entity's `unique` or `indexes`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    /// The positions of its fields, in its order.
    pub fields: Vec<usize>,
    /// No two rows share all of these values, unless one is null.
    pub unique: bool,
}

/// An entity with every option resolved.
#[derive(Clone, Debug, PartialEq)]
pub struct Entity {
    /// Its name in operations.
    pub name: String,
    /// The name that it had before, for a migration to follow.
    pub renamed_from: Option<String>,
    /// Declared or built in.
    pub kind: EntityKind,
    /// For the schema and the generated docs.
    pub description: Option<String>,
    /// Its name in SQL, and in access and relationship rows.
    pub table: String,
    /// What goes before the managed fields' names.
    pub field_prefix: String,
    /// The managed fields, then the declared ones.
    pub fields: Vec<Field>,
    /// Those that are declared beside the fields' own.
    pub indexes: Vec<Index>,
    /// The position of the field that orders a read which gives no order.
    pub default_order: usize,
    /// The direction of an order that gives none.
    pub default_descending: bool,
    /// The names of the entities that this one may point to.
    pub relationships: Vec<String>,
    /// A rule for each of [`Method::ALL`].
    pub(crate) methods: [MethodRule; 6],
    /// Whether `count = "read"` was declared.
    pub count_follows_read: bool,
    /// Whether its rows are groups, which have members and can hold grants.
    pub group: bool,
    /// Whether whoever creates a row becomes its owner.
    pub owner: bool,
    /// Whether those who have a row may see who else has it.
    pub holders_visible: bool,
    /// Whether its table is the agent type of the app's accounts, each of which has a row in it.
    pub has_accounts: bool,
}

/// By its name, which no other entity of a model has.
impl std::hash::Hash for Entity {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl Entity {
    pub(crate) fn new(name: &str, kind: EntityKind, table: String, field_prefix: String) -> Self {
        Self {
            name: name.to_owned(),
            renamed_from: None,
            kind,
            description: None,
            table,
            fields: Field::managed(&field_prefix),
            field_prefix,
            indexes: Vec::new(),
            default_order: crate::ID,
            default_descending: false,
            relationships: Vec::new(),
            methods: [MethodRule::PRIVATE; 6],
            count_follows_read: false,
            group: false,
            owner: true,
            holders_visible: false,
            has_accounts: false,
        }
    }

    /// The position of the field with this name.
    pub fn field(&self, name: &str) -> Option<usize> {
        self.fields.iter().position(|field| field.name == name)
    }

    /// The fields that are not managed, with their positions.
    pub fn declared_fields(&self) -> impl Iterator<Item = (usize, &Field)> {
        self.fields.iter().enumerate().skip(MANAGED_FIELDS.len())
    }

    /// The fields that can be filtered and ordered by.
    pub fn filterable_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| field.filterable)
    }

    /// The names of the fields at these positions.
    pub fn names<'a>(&'a self, fields: &'a [usize]) -> impl Iterator<Item = &'a str> {
        fields.iter().map(|field| self.fields[*field].name.as_str())
    }

    /// Each set of fields whose values no two rows share: the id, a `unique` field, or a `unique` list.
    pub fn unique_keys(&self) -> impl Iterator<Item = Vec<usize>> {
        let single = (0..self.fields.len()).filter(|field| self.fields[*field].unique);
        let compound = self.indexes.iter().filter(|index| index.unique);
        single.map(|field| vec![field]).chain(compound.map(|index| index.fields.clone()))
    }

    /// The references, with their positions.
    pub fn references(&self) -> impl Iterator<Item = (usize, &Reference)> + Clone {
        let fields = self.fields.iter().enumerate();
        fields.filter_map(|(position, field)| Some((position, field.reference.as_ref()?)))
    }

    /// The references that inherit or confine, with their positions.
    pub fn access_references(&self) -> impl Iterator<Item = (usize, &Reference)> + Clone {
        self.references().filter(|(_, reference)| reference.carries_access())
    }

    /// Whether its rows are mere parts of their ancestors: they inherit, and have no owner.
    pub fn is_part(&self) -> bool {
        !self.owner && self.references().any(|(_, reference)| reference.inherits())
    }

    /// Whether this very method can be granted to [`EVERYONE`].
    pub fn takes_everyone(&self, method: Method) -> bool {
        self.methods[method as usize].everyone
    }

    /// Whether `create = "own"` was declared.
    pub fn creates_own_row(&self) -> bool {
        self.governing(Method::Create).1.own
    }

    /// Whether a row's owner gets `delete`. An agent that could delete its own row could start
    /// afresh at will, or leave its account without one.
    pub fn owner_deletes(&self) -> bool {
        !(self.creates_own_row() || self.has_accounts)
    }

    /// The methods that access rows can name for this entity.
    pub fn methods(&self) -> &'static [Method] {
        if self.group { Method::ALL } else { Method::COMMON }
    }

    /// The list and the method of each row that an owner has.
    pub fn owner_rows(&self) -> impl Iterator<Item = (List, Method)> {
        let white = self.methods().iter().map(|&method| (List::White, method));
        let is_given = |(_, method): &_| *method != Method::Delete || self.owner_deletes();
        white.chain(Method::COMMON.iter().map(|&method| (List::Black, method))).filter(is_given)
    }

    /// The method whose rule and access rows decide `method`, and that rule.
    pub fn governing(&self, method: Method) -> (Method, &MethodRule) {
        let method = match method {
            Method::Count if self.count_follows_read => Method::Read,
            other => other,
        };
        (method, &self.methods[method as usize])
    }

    /// Whether rows of this entity may point to rows of `other`.
    pub fn points_to(&self, other: &Self) -> bool {
        self.relationships.contains(&other.name)
    }

    /// This entity's part of [`Model::canonical`](crate::Model::canonical). Options that came after
    /// the first release are left out unless they are used, so that stored declarations still match.
    pub fn canonical(&self) -> Json {
        let methods = Method::COMMON.iter().map(|&method| {
            let (governing, rule) = self.governing(method);
            let rule = if governing == method {
                without_nulls(json!({
                    "privacy": if rule.own { OWN } else { rule.privacy.name() },
                    "agent_types": rule.agent_types,
                    "everyone": rule.everyone.then_some(true),
                }))
            } else {
                governing.name().into()
            };
            (method.name(), rule)
        });
        let fields = self.declared_fields().map(|(_, field)| (&field.name, canonical_field(field)));
        let indexes = |unique: bool| {
            let of_kind = self.indexes.iter().filter(|index| index.unique == unique);
            let lists = of_kind.map(|index| Vec::from_iter(self.names(&index.fields)));
            Some(Vec::from_iter(lists)).filter(|lists| !lists.is_empty())
        };
        without_nulls(json!({
            "renamed_from": self.renamed_from,
            "table": self.table,
            "group": self.group,
            "owner": (!self.owner).then_some(false),
            "holders_visible": self.holders_visible.then_some(true),
            "field_prefix": self.field_prefix,
            "default_order": self.fields[self.default_order].name,
            "default_order_direction": if self.default_descending { "desc" } else { "asc" },
            "relationships": self.relationships,
            "unique": indexes(true),
            "indexes": indexes(false),
            "methods": methods.collect::<Json>(),
            "fields": fields.collect::<Json>(),
        }))
    }
}

fn canonical_field(field: &Field) -> Json {
    let value = |value: &Option<Value>| value.as_ref().map(Value::to_json);
    let mut options = json!({
        "renamed_from": field.renamed_from,
        "type": field.ty.name(),
        "scale": match field.ty { FieldType::Decimal { scale } => Some(scale), _ => None },
        "values": match &field.ty { FieldType::Enum(values) => Some(values), _ => None },
        "renamed_values": (!field.renamed_values.is_empty()).then_some(&field.renamed_values),
        "required": field.required,
        "default": value(&field.default),
        "filterable": field.filterable,
        "indexed": field.indexed,
        "unique": field.unique,
        "min": value(&field.min),
        "max": value(&field.max),
        "min_length": field.min_length,
        "max_length": field.max_length,
        "agent_types": field.agent_types,
        "creator": field.creator.then_some(true),
        "immutable": field.immutable.then_some(true),
    });
    if let Some(Json::Object(reference)) = field.reference.as_ref().map(Reference::canonical) {
        reference.into_iter().for_each(|(key, value)| options[key] = value);
    }
    without_nulls(options)
}

fn without_nulls(mut json: Json) -> Json {
    if let Some(entries) = json.as_object_mut() {
        entries.retain(|_, value| !value.is_null());
    }
    json
}
