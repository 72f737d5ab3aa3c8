//! The types that declarations give rise to.
//!
//! The console reads some of the descriptions, for what a type cannot say: see `console/schema.js`.

use gauze_model::{
    Entity, EntityKind, Field, FieldType, MANAGED_FIELDS, Method, Model, Reference, Value,
    built_in::access,
    names::{Root, TypeName, metadata_type},
};
use indexmap::IndexMap;

use super::{
    clashes::{OwnNames, Taken, prune},
    generator::{Generator, as_filter, described, field, input, undescribed, value_type},
    names::{
        ACCESS_FIELD, ACCESS_TYPE, AGENT_FIELD, AGENT_TYPE, COUNT_TYPE, ROW_FIELD, page_info_type,
    },
    types::{FieldDef, InputDef, TypeKind, Types},
};
use crate::{query::operation::Direction, realm::RealmKind};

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

/// Also gives the names that were left out.
pub(super) fn types(model: &Model, realm: RealmKind, own: &OwnNames) -> (Types, Taken) {
    let mut taken = Taken::new(model, own);
    // Which types are taken is known only once all are there. If any is, they are made again without it.
    loop {
        let Generator { mut types, optional, mut repeated, .. } = generate(model, realm, &taken);
        let is_taken = |name: &&String| types.0.contains_key(*name) || own.types.contains(*name);
        repeated.extend(optional.0.keys().filter(is_taken).cloned());
        if repeated.is_empty() {
            types.0.extend(optional.0);
            if !taken.types.is_empty() {
                prune(&mut types);
            }
            return (types, taken);
        }
        taken.types.extend(repeated);
    }
}

fn generate<'a>(model: &'a Model, realm: RealmKind, taken: &'a Taken) -> Generator<'a> {
    let (types, optional, repeated) = Default::default();
    let mut generator = Generator { model, realm, taken, types, optional, repeated };
    for (name, description) in SCALARS {
        generator.add(name, description, TypeKind::Scalar);
    }
    if realm == RealmKind::Environment {
        // Types that nothing leads to are left out of the schema.
        if let Some(entity) = model.account_entity() {
            generator.values(entity);
        }
        generator.agent_type();
        generator.environment();
        return generator;
    }
    generator.shared();
    if cfg!(feature = "live") {
        generator.subscriptions();
    }
    for entity in &model.entities {
        generator.values(entity);
        for root in Root::ALL {
            generator.filters(entity, root);
            generator.rows(entity, root);
        }
    }
    for entity in model.declared() {
        generator.filter_types(entity);
        generator.aggregate_types(entity);
        generator.write_types(entity);
    }
    generator
}

impl Generator<'_> {
    fn shared(&mut self) {
        self.add(
            "Order",
            "One column of an order. The primary key breaks ties.",
            TypeKind::Input(IndexMap::from([
                described("column", "String!", "The name of a filterable field, perhaps after those of references: `board.name`. In an aggregate: a key, `count`, or one such as `sum.total`."),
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
            TypeKind::Object(IndexMap::from([
                field("select", "String!", "The label that was asked for, or `count(*)`."),
                field("count", "CountValue!", "How many rows there are."),
            ])),
        );
        self.add(
            page_info_type(self.realm),
            "The way to the pages around this one.",
            TypeKind::Object(IndexMap::from([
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
            self.invitations(&mut queries, &mut mutations);
            queries.extend([field(AGENT_FIELD, AGENT_TYPE, "Who the caller is.")]);
            self.agent_type();
        }
        self.add(Root::Query.name(), "Reads and counts.", TypeKind::Object(queries));
        self.add(
            Root::Mutation.name(),
            "Writes. A request is one transaction, and runs in document order.",
            TypeKind::Object(mutations),
        );
    }

    fn agent_type(&mut self) {
        self.add(
            AGENT_TYPE,
            "A caller of the system realm.",
            TypeKind::Object(IndexMap::from([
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
                    TypeKind::Enum(values.clone()),
                );
            }
            let is_always_set = declared.required && declared.agent_types.is_none();
            let (key, output) = undescribed(
                &declared.name,
                &if is_always_set { format!("{ty}!") } else { ty.clone() },
            );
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
            TypeKind::Object(attributes),
        );
        let summary = format!(
            "Values to write to a `{name}`. A field that is left out keeps its value, and null clears it."
        );
        self.add(TypeName::AttributesInput.of(name), summary, TypeKind::Input(inputs));

        let labels =
            entity.filterable_fields().map(|field| input(&field.name, "String", None)).collect();
        self.add(
            TypeName::Labels.of(name),
            format!("Fields of a `{name}` to count, each with a label."),
            TypeKind::Input(labels),
        );
        self.add(
            TypeName::Metadata.of(name),
            format!(
                "What identifies a `{name}`. Its table is `{}`.{}",
                entity.table,
                if entity.group { " It is a group." } else { "" }
            ),
            TypeKind::Object(IndexMap::from([
                field("id", "String!", "The row's primary key."),
                field("type", "String!", format!("Always `{}`.", metadata_type(entity))),
            ])),
        );
        self.add(
            TypeName::SourceMetadata.of(name),
            "The `_metadata` of a row.",
            TypeKind::Input(IndexMap::from([
                described("id", "String!", "The row's primary key."),
                described("type", "String!", "The name of the row's entity, in capitals."),
            ])),
        );
    }

    fn filters(&mut self, entity: &Entity, root: Root) {
        let name = &entity.name;
        let each = |wrap: fn(String) -> String| {
            let filter = |field: &Field| {
                as_filter(input(&field.name, &wrap(value_type(entity, field)), None))
            };
            TypeKind::Input(entity.filterable_fields().map(filter).collect())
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
            TypeKind::Input(IndexMap::from([
                as_filter(described("_metadata", &TypeName::SourceMetadata.of(name), "Which row.")),
                as_filter(described(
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
            field("id", "ID!", "The row's primary key."),
            field("_metadata", &TypeName::Metadata.of(name), "What identifies the row."),
            field(
                "attributes",
                &TypeName::Attributes.of(name),
                "The row's fields. Null if the caller may write the row but not read it.",
            ),
        ]);
        if root == Root::Mutation {
            fields.extend([field(
                ROW_FIELD,
                &TypeName::Row(Root::Query).of(name),
                "The row as a query would give it at this point. Null if it is gone, or if the caller may not read it.",
            )]);
        }
        if self.realm == RealmKind::System && entity.kind == EntityKind::Declared {
            fields.extend([field(
                ACCESS_FIELD,
                &format!("{ACCESS_TYPE}!"),
                "What the caller may do with the row.",
            )]);
        }
        for (position, reference) in entity.references() {
            let name = &entity.fields[position].name;
            let description = format!(
                "The `{}` that `{name}` refers to. Null if it is not set, or if the caller may not read it.",
                reference.to
            );
            fields.extend([field(
                name,
                &TypeName::Row(Root::Query).of(&reference.to),
                description,
            )]);
        }
        fields.extend(
            self.model.referrers(entity).flat_map(|referrer| self.backwards(referrer, root)),
        );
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
                self.add(ty.of(name), description, TypeKind::Object(operations));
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
            TypeKind::Object(fields),
        );
        self.add(
            TypeName::CursorPage(root).of(name),
            format!("A page of `{name}` rows."),
            TypeKind::Object(IndexMap::from([
                field("nodes", &format!("[{row}!]!"), "The rows, in order."),
                field(
                    "page_info",
                    &format!("{}!", page_info_type(self.realm)),
                    "The way to the pages around this one.",
                ),
            ])),
        );
    }
}

/// The declared description, and what the nullable type cannot show.
fn input_description(field: &Field, position: usize) -> Option<String> {
    let plain = |value: &Value| value.to_json().to_string().trim_matches('"').to_owned();
    let is_needed = field.required
        && field.default.is_none()
        && position >= MANAGED_FIELDS.len()
        && !field.creator;
    let rules = [
        is_needed.then(|| "Required at create.".to_owned()),
        field.reference.as_ref().map(reference_description),
        field.creator.then(|| "Set to the caller at create.".to_owned()),
        field.immutable.then(|| "No agent can change it.".to_owned()),
        field.default.as_ref().map(|default| format!("Default: `{}`.", default.to_json())),
        field.min.as_ref().map(|min| format!("At least {}.", plain(min))),
        field.max.as_ref().map(|max| format!("At most {}.", plain(max))),
        field.agent_types.as_ref().map(|types| match types.as_slice() {
            [] => "Open only to the database realm.".to_owned(),
            types => format!("Open only to `{}`.", types.join("`, `")),
        }),
        field.max_length.map(|most| format!("At most {most} characters.")),
    ];
    let rule = rules.into_iter().flatten().reduce(|first, next| format!("{first} {next}"));
    [field.description.clone(), rule]
        .into_iter()
        .flatten()
        .reduce(|description, rule| format!("{description}\n\n{rule}"))
}

fn reference_description(reference: &Reference) -> String {
    let mut text = format!("The id of a `{}`.", reference.to);
    let inherited = Vec::from_iter(Method::COMMON.iter().filter_map(|&own| {
        Some(format!("`{}` from its `{}`", own.name(), reference.inherited(own)?.name()))
    }));
    if !inherited.is_empty() {
        text += &format!(" The row inherits {}.", inherited.join(", "));
    }
    if let Some(method) = reference.confine {
        text += &format!(" The row is closed to whoever lacks `{}` on it.", method.name());
    }
    text
}
