//! The types that declarations give rise to.
//!
//! The console reads some of the descriptions, for what a type cannot say: see `console/schema.js`.

use gauze_model::{
    Entity, EntityKind, Field, FieldType, MANAGED_FIELDS, Model, Privacy, Value,
    built_in::access,
    names::{Root, TypeName, metadata_type},
};
use indexmap::IndexMap;

use super::{
    Crud, Verb,
    sharing::{ACCESS_FIELD, ACCESS_TYPE},
    types::{FieldDef, InputDef, Shape, TypeDef, Types, spelled},
};
use crate::{RealmKind, graphql::arguments::FilterArgument, operation::Direction};

pub(crate) const AGENT_FIELD: &str = "_agent";
pub(crate) const AGENT_TYPE: &str = "Agent_Identity";
pub(crate) const COUNT_TYPE: &str = "Count";

pub(crate) fn page_info_type(realm: RealmKind) -> &'static str {
    match realm {
        RealmKind::System => "System_Cursor_Page_Info",
        RealmKind::Database => "Database_Cursor_Page_Info",
    }
}

const SCALARS: [(&str, &str); 6] = [
    ("BigInt", "A 64-bit integer. Written as a string; read from a string or a number."),
    (
        "Decimal",
        "An exact number of at most 18 digits. Written as a string; read from a string, or a number of up to 15 digits.",
    ),
    (
        "DateTime",
        "An instant, to the microsecond. Written as `2026-01-31T09:30:00.000000Z`; read from RFC 3339 with any offset.",
    ),
    ("Date", "A day, such as `2026-01-31`."),
    ("JSON", "Any JSON value."),
    ("CountValue", "A number of rows, as a JSON number."),
];

pub(super) fn types(model: &Model, realm: RealmKind) -> Types {
    let mut generator = Generator { model, realm, types: Types::default() };
    generator.shared();
    for entity in &model.entities {
        generator.values(entity);
        for root in Root::ALL {
            generator.filters(entity, root);
            generator.rows(entity, root);
        }
    }
    generator.types
}

pub(super) type Fields = IndexMap<String, FieldDef>;

pub(super) fn field(name: &str, ty: &str, description: impl Into<String>) -> (String, FieldDef) {
    (
        name.to_owned(),
        FieldDef {
            description: Some(description.into()),
            ty: spelled(ty),
            arguments: IndexMap::new(),
        },
    )
}

fn input(name: &str, ty: &str, description: impl Into<Option<String>>) -> (String, InputDef) {
    (
        name.to_owned(),
        InputDef {
            description: description.into(),
            ty: spelled(ty),
            default: None,
            absence_widens: false,
        },
    )
}

pub(super) fn described(name: &str, ty: &str, description: &str) -> (String, InputDef) {
    input(name, ty, description.to_owned())
}

fn narrowing((name, input): (String, InputDef)) -> (String, InputDef) {
    (name, InputDef { absence_widens: true, ..input })
}

fn value_type(entity: &Entity, field: &Field) -> String {
    let name = match field.ty {
        FieldType::String | FieldType::Text => "String",
        FieldType::Int => "Int",
        FieldType::BigInt => "BigInt",
        FieldType::Float => "Float",
        FieldType::Decimal { .. } => "Decimal",
        FieldType::Boolean => "Boolean",
        FieldType::Uuid => "ID",
        FieldType::DateTime => "DateTime",
        FieldType::Date => "Date",
        FieldType::Json => "JSON",
        FieldType::Enum(_) => return TypeName::Enum(&field.name).of(&entity.name),
    };
    name.to_owned()
}

pub(super) struct Generator<'a> {
    model: &'a Model,
    pub realm: RealmKind,
    types: Types,
}

impl Generator<'_> {
    pub fn add(&mut self, name: impl Into<String>, description: impl Into<String>, shape: Shape) {
        self.types.0.insert(name.into(), TypeDef { description: Some(description.into()), shape });
    }

    fn shared(&mut self) {
        for (name, description) in SCALARS {
            self.add(name, description, Shape::Scalar);
        }
        self.add(
            "Order",
            "One column of an order. The primary key breaks ties.",
            Shape::Input(IndexMap::from([
                described("column", "String!", "The name of a filterable field."),
                described("order", "String", "`asc` or `desc`. Default: the entity's direction."),
                described(
                    "nulls",
                    "String",
                    "`first` or `last`. Default: `first`, in either direction.",
                ),
            ])),
        );
        self.add(
            COUNT_TYPE,
            "A number of rows.",
            Shape::Object(IndexMap::from([
                field("select", "String!", "The label that was asked for, or `count(*)`."),
                field("count", "CountValue!", "How many rows there are."),
            ])),
        );
        self.add(
            page_info_type(self.realm),
            "The way to the pages around this one.",
            Shape::Object(IndexMap::from([
                field("has_previous_page", "Boolean!", "Whether there is a page before this one."),
                field("has_next_page", "Boolean!", "Whether there is a page after this one."),
                field("previous_cursor", "String", "Leads to the page before, if there is one."),
                field("current_cursor", "String", "Leads to this page again."),
                field("next_cursor", "String", "Leads to the page after, if there is one."),
            ])),
        );

        let entities = || self.model.entities.iter().map(|entity| &**entity);
        let mut queries = self.operations(entities(), Root::Query);
        let mut mutations = self.operations(entities(), Root::Mutation);
        self.sharing(&mut queries, &mut mutations);
        if self.realm == RealmKind::System {
            queries.extend([field(AGENT_FIELD, AGENT_TYPE, "Who the caller is.")]);
            self.add(
                AGENT_TYPE,
                "A caller of the system realm.",
                Shape::Object(IndexMap::from([
                    field(
                        "type",
                        "String!",
                        format!(
                            "The agent's type: `{}`; or `anonymous`.",
                            self.model.agent_types.join("`, `")
                        ),
                    ),
                    field("id", "ID", "The agent's id. Null for an anonymous caller."),
                ])),
            );
        }
        self.add(Root::Query.name(), "Reads and counts.", Shape::Object(queries));
        self.add(
            Root::Mutation.name(),
            "Writes. A request is one transaction, and runs in document order.",
            Shape::Object(mutations),
        );
    }

    /// The types that hold a row's values, whichever root it came from.
    fn values(&mut self, entity: &Entity) {
        let name = &entity.name;
        let mut attributes = IndexMap::new();
        let mut inputs = IndexMap::new();
        for (position, declared) in entity.fields.iter().enumerate() {
            let ty = value_type(entity, declared);
            if let FieldType::Enum(values) = &declared.ty {
                self.add(
                    &ty,
                    format!("The values of `{name}.{}`.", declared.name),
                    Shape::Enum(values.clone()),
                );
            }
            let (key, output) = field(&declared.name, &ty, "");
            attributes
                .insert(key, FieldDef { description: declared.description.clone(), ..output });
            let (key, input) = input(&declared.name, &ty, input_description(declared, position));
            let absence_widens =
                matches!(entity.kind, EntityKind::Access(_)) && position == access::ROW;
            inputs.insert(key, InputDef { absence_widens, ..input });
        }
        let about = |summary: String| {
            [entity.description.clone(), Some(summary)]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join("\n\n")
        };
        self.add(
            TypeName::Attributes.of(name),
            about(format!("The fields of a `{name}`.")),
            Shape::Object(attributes),
        );
        let summary = format!(
            "Values to write to a `{name}`. A field that is left out keeps its value, and null clears it."
        );
        self.add(TypeName::AttributesInput.of(name), summary, Shape::Input(inputs));

        let labels =
            entity.filterable_fields().map(|field| input(&field.name, "String", None)).collect();
        self.add(
            TypeName::Labels.of(name),
            format!("Fields of a `{name}` to count, each with a label."),
            Shape::Input(labels),
        );
        self.add(
            TypeName::Metadata.of(name),
            format!(
                "What identifies a `{name}`. Its table is `{}`.{}",
                entity.table,
                if entity.group { " It is a group." } else { "" }
            ),
            Shape::Object(IndexMap::from([
                field("id", "String!", "The row's primary key."),
                field("type", "String!", format!("Always `{}`.", metadata_type(entity))),
            ])),
        );
        self.add(
            TypeName::SourceMetadata.of(name),
            "The `_metadata` of a row.",
            Shape::Input(IndexMap::from([
                described("id", "String!", "The row's primary key."),
                described("type", "String!", "The name of the row's entity, in capitals."),
            ])),
        );
    }

    fn filters(&mut self, entity: &Entity, root: Root) {
        let name = &entity.name;
        let each = |wrap: fn(String) -> String| {
            let filter = |field: &Field| {
                narrowing(input(&field.name, &wrap(value_type(entity, field)), None))
            };
            Shape::Input(entity.filterable_fields().map(filter).collect())
        };
        self.add(
            TypeName::Where(root).of(name),
            format!("Filterable fields of a `{name}`, each with a value."),
            each(|ty| ty),
        );
        self.add(
            TypeName::WhereArray(root).of(name),
            format!("Filterable fields of a `{name}`, each with a list."),
            each(|ty| format!("[{ty}]")),
        );
        self.add(
            TypeName::Source(root).of(name),
            "A row to follow edges from.",
            Shape::Input(IndexMap::from([
                narrowing(described("_metadata", &TypeName::SourceMetadata.of(name), "Which row.")),
                narrowing(described(
                    "_direction",
                    "String!",
                    "`to` for the rows that it points to; `from` for those that point to it.",
                )),
            ])),
        );
    }

    fn rows(&mut self, entity: &Entity, root: Root) {
        let name = &entity.name;
        let row = TypeName::Row(root).of(name);
        let mut fields = IndexMap::from([
            field("_metadata", &TypeName::Metadata.of(name), "What identifies the row."),
            field(
                "attributes",
                &TypeName::Attributes.of(name),
                "The row's fields. Null if the caller may write the row but not read it.",
            ),
        ]);
        if self.realm == RealmKind::System && entity.kind == EntityKind::Declared {
            fields.extend([field(
                ACCESS_FIELD,
                &format!("{ACCESS_TYPE}!"),
                "What the caller may do with the row.",
            )]);
        }
        for direction in Direction::ALL {
            let is_neighbour = |other: &&Entity| {
                let (from, to) = direction.orient(entity, *other);
                from.points_to(to)
            };
            let operations = self
                .operations(self.model.declared().map(|other| &**other).filter(is_neighbour), root);
            let (ty, description) = match direction {
                Direction::To => (
                    TypeName::RelationshipsTo(root),
                    "Operations on the rows that this row points to.",
                ),
                Direction::From => (
                    TypeName::RelationshipsFrom(root),
                    "Operations on the rows that point to this row.",
                ),
            };
            if !operations.is_empty() {
                fields.extend([field(
                    &format!("relationships_{}", direction.name()),
                    &ty.of(name),
                    description,
                )]);
                self.add(ty.of(name), description, Shape::Object(operations));
            }
        }
        fields.extend([field(
            &root.name().to_lowercase(),
            root.name(),
            "Runs unrelated operations, once for this row.",
        )]);
        self.add(
            &row,
            entity.description.clone().unwrap_or_else(|| format!("A row of `{name}`.")),
            Shape::Object(fields),
        );
        self.add(
            TypeName::CursorPage(root).of(name),
            format!("A page of `{name}` rows."),
            Shape::Object(IndexMap::from([
                field("nodes", &format!("[{row}]!"), "The rows, in order."),
                field(
                    "page_info",
                    &format!("{}!", page_info_type(self.realm)),
                    "The way to the pages around this one.",
                ),
            ])),
        );
    }

    fn operations<'e>(&self, entities: impl Iterator<Item = &'e Entity>, root: Root) -> Fields {
        let verbs = || Verb::ALL.into_iter().filter(|verb| verb.root() == root);
        entities.flat_map(|entity| verbs().map(|verb| self.operation(entity, verb))).collect()
    }

    fn operation(&self, entity: &Entity, verb: Verb) -> (String, FieldDef) {
        let (name, root) = (&entity.name, verb.root());
        let ty = match verb.crud {
            Crud::Count => format!("[{COUNT_TYPE}]"),
            _ if verb.paged => TypeName::CursorPage(root).of(name),
            _ => format!("[{}]", TypeName::Row(root).of(name)),
        };
        let mut description = match verb.crud {
            Crud::Create => format!("Creates a `{name}`, and returns it."),
            Crud::Read => format!("Reads the `{name}` rows that match."),
            Crud::Count => format!("Counts the `{name}` rows that match."),
            Crud::Update => format!(
                "Updates the `{name}` rows that match, and returns them. It needs a condition."
            ),
            Crud::Delete => format!(
                "Deletes the `{name}` rows that match, and returns them. It needs a condition."
            ),
        };
        if verb.paged {
            description += " It works a page at a time.";
        }
        if self.realm == RealmKind::System && entity.kind == EntityKind::Declared {
            description += match entity.governing(verb.crud.method()).1.privacy {
                Privacy::Private => " Private: it takes a grant.",
                Privacy::Public => " Public: it is open unless the caller is blocked.",
            };
            if verb.crud == Crud::Count && entity.count_follows_read {
                description += " It follows `read`.";
            }
        }
        let (name, field) = field(&verb.field_name(entity), &ty, description);
        (name, FieldDef { arguments: arguments(entity, verb), ..field })
    }
}

fn arguments(entity: &Entity, verb: Verb) -> IndexMap<String, InputDef> {
    let (name, root) = (&entity.name, verb.root());
    let source = TypeName::Source(root).of(name);
    let attributes =
        described("attributes", &TypeName::AttributesInput.of(name), "The values to write.");
    if verb.crud == Crud::Create {
        return IndexMap::from([
            described("source", &source, "A row to link the new row with."),
            attributes,
        ]);
    }

    let mut arguments =
        vec![described("source", &source, "Keeps the rows that are linked with this one.")];
    for filter in FilterArgument::ALL {
        let ty =
            if filter.takes_lists() { TypeName::WhereArray(root) } else { TypeName::Where(root) };
        arguments.push(described(filter.name(), &ty.of(name), match filter {
            FilterArgument::Where => "Each field equals its value. Null matches null.",
            FilterArgument::In => "Each field is in its list. An empty list matches nothing.",
            FilterArgument::NotIn => "For each field, the rows that `where_in` leaves out.",
            FilterArgument::Like => "Each text field matches its SQL pattern: `%`, `_`, and `\\` to escape. Case matters.",
            FilterArgument::Ilike => "As `where_like`, ignoring case.",
            FilterArgument::Between => "Each field lies in `[low, high]`; null leaves a side open. Ranges on two or more leading columns of `order` form one range over the tuple.",
        }));
    }
    arguments.push(described("order", "[Order]", "The columns to sort by, in turn."));
    match verb.crud {
        Crud::Count => arguments.push(described(
            "count",
            &TypeName::Labels.of(name),
            "Counts, under each label, the rows where that field is not null.",
        )),
        Crud::Update => arguments.push(attributes),
        _ => {}
    }
    if verb.paged {
        arguments.push(described("limit", "Int", "The size of a page, from 1."));
        arguments.push(described(
            "cursor",
            "String",
            "A cursor from `page_info`. It carries the other arguments, so give it alone.",
        ));
    } else if verb.crud != Crud::Count {
        let limit = if root == Root::Query {
            "The most rows to return. The server has a default, and a maximum."
        } else {
            "The most rows to touch. Default: every match."
        };
        arguments.push(described("limit", "Int", limit));
        arguments.push(described("offset", "Int", "How many rows to pass over first."));
    }
    arguments.into_iter().collect()
}

/// The declared description, and what the nullable type cannot show.
fn input_description(field: &Field, position: usize) -> Option<String> {
    let plain = |value: &Value| value.to_json().to_string().trim_matches('"').to_owned();
    let is_needed = field.required && field.default.is_none() && position >= MANAGED_FIELDS.len();
    let rules = [
        is_needed.then(|| "Required at create.".to_owned()),
        field.default.as_ref().map(|default| format!("Default: `{}`.", default.to_json())),
        field.min.as_ref().map(|min| format!("At least {}.", plain(min))),
        field.max.as_ref().map(|max| format!("At most {}.", plain(max))),
        field.max_length.map(|most| format!("At most {most} characters.")),
    ];
    let rule = rules.into_iter().flatten().reduce(|first, next| format!("{first} {next}"));
    [field.description.clone(), rule]
        .into_iter()
        .flatten()
        .reduce(|description, rule| format!("{description}\n\n{rule}"))
}
