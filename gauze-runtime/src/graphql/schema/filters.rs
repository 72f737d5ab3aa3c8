//! The types of the argument `filter`.

use gauze_model::{Entity, Field, FieldType, names::TypeName};
use indexmap::IndexMap;

use super::{
    generator::{Generator, as_filter, described, input, scalar_type, value_type},
    types::{InputDef, TypeKind},
};

type Inputs = IndexMap<String, InputDef>;

fn as_operator(input: (String, InputDef)) -> (String, InputDef) {
    let (name, input) = as_filter(input);
    (name, InputDef { is_operator: true, ..input })
}

/// The tests on a value of this type, which GraphQL calls `name`.
fn tests(ty: &FieldType, name: &str) -> Inputs {
    let list = format!("[{name}]");
    let any = [
        ("eq", name, "Equals this."),
        ("ne", name, "Does not equal this, or is null."),
        ("in", &list, "Is one of these. An empty list matches nothing."),
        ("not_in", &list, "Is none of these, or is null."),
        ("is_null", "Boolean", "Is null or, if false, is not."),
    ];
    let ordered = [
        ("lt", name, "Is less than this."),
        ("lte", name, "Is at most this."),
        ("gt", name, "Is greater than this."),
        ("gte", name, "Is at least this."),
    ];
    let text = [
        ("like", name, "Matches this SQL pattern: `%`, `_`, and `\\` to escape. Case matters."),
        ("ilike", name, "As `like`, ignoring case."),
        ("starts_with", name, "Starts with this very text. Case matters."),
        ("contains", name, "Has this very text in it, ignoring case."),
    ];
    (any.into_iter())
        .chain(ordered.into_iter().filter(|_| ty.is_ordered()))
        .chain(text.into_iter().filter(|_| ty.is_text()))
        .map(|(test, ty, description)| as_operator(described(test, ty, description)))
        .collect()
}

impl Generator<'_> {
    /// Adds the entity's filter, and the types that it and the filters of others need.
    pub(super) fn filter_types(&mut self, entity: &Entity) {
        let (model, name) = (self.model, &entity.name);
        let filter = self.optional(TypeName::Filter.of(name));
        let mut entries = Vec::new();
        for field in entity.filterable_fields() {
            entries.push(input(&field.name, &self.tests_of(entity, field), None));
        }
        entries.extend(model.referrers(entity).map(|by| {
            let (rows, field) = (&by.entity.name, &by.entity.fields[by.field].name);
            let description = format!("The `{rows}` rows whose `{field}` is this row.");
            described(
                by.reference.reverse_name(rows),
                &self.optional(TypeName::ListFilter.of(rows)),
                &description,
            )
        }));
        let connectives = [
            described("_and", &format!("[{filter}]"), "Passes all of these."),
            described(
                "_or",
                &format!("[{filter}]"),
                "Passes one of these. An empty list matches nothing.",
            ),
            described("_not", &filter, "Does not pass this."),
        ];
        let mut fields = Inputs::new();
        for (key, input) in entries.into_iter().chain(connectives).map(as_filter) {
            fields.entry(key).or_insert(input);
        }
        let description = format!("Tests that a `{name}` must all pass. None of them takes null.");
        self.add_optional(TypeName::Filter.of(name), description, TypeKind::Input(fields));

        if model.referrers(entity).next().is_some() {
            let mut fields = tests(&FieldType::Uuid, "ID");
            fields.extend([as_operator(described(
                "has",
                &filter,
                "Its target can be read, and passes this.",
            ))]);
            let description = format!("Tests on a reference to a `{name}`.");
            self.add_optional(
                TypeName::ReferenceFilter.of(name),
                description,
                TypeKind::Input(fields),
            );
        }
        if entity.references().next().is_some() {
            let fields = [
                described("some", &filter, "At least one passes this."),
                described("none", &filter, "None passes this."),
                described("every", &filter, "Each passes this, or there is none."),
            ];
            self.add_optional(
                TypeName::ListFilter.of(name),
                format!("Tests on the `{name}` rows that refer to a row. Only those that can be read count."),
                TypeKind::Input(fields.map(as_operator).into()),
            );
        }
    }

    /// The type of a field's tests. Unless it is a reference's, it is added too.
    fn tests_of(&mut self, entity: &Entity, field: &Field) -> String {
        if let Some(reference) = &field.reference {
            return self.optional(TypeName::ReferenceFilter.of(&reference.to));
        }
        let value = value_type(entity, field);
        let name = match scalar_type(&field.ty) {
            Some(scalar) => format!("{scalar}_Filter"),
            None => TypeName::EnumFilter(&field.name).of(&entity.name),
        };
        let description = format!("Tests that a value of `{value}` must all pass.");
        self.add_optional(name, description, TypeKind::Input(tests(&field.ty, &value)))
    }
}
