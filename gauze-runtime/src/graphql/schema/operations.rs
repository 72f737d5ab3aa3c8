//! The generated operations as fields, with their arguments.

use gauze_model::{
    Entity, EntityKind, Privacy, Referrer,
    names::{Root, TypeName},
};
use indexmap::IndexMap;

use super::{
    generate::{Fields, Generator, described, field},
    names::COUNT_TYPE,
    types::{FieldDef, InputDef},
    verb::{Crud, Verb},
};
use crate::{graphql::arguments::FilterArgument, realm::RealmKind};

const NEEDS_CONDITION: &str = " It needs a condition.";

impl Generator<'_> {
    pub(super) fn operations<'e>(
        &self,
        entities: impl Iterator<Item = &'e Entity>,
        root: Root,
    ) -> Fields {
        let verbs = || Verb::ALL.into_iter().filter(|verb| verb.root() == root);
        entities.flat_map(|entity| verbs().map(|verb| self.operation(entity, verb))).collect()
    }

    /// The operations on the rows that have this reference, as fields of their target.
    pub(super) fn backwards(
        &self,
        Referrer { entity, field, reference }: Referrer<'_>,
        root: Root,
    ) -> Fields {
        let name = &entity.fields[field].name;
        let operation = |verb: Verb| {
            let (_, mut definition) = self.operation(entity, verb);
            definition.arguments.shift_remove("source");
            let scope = match verb.crud {
                Crud::Create => format!("Its `{name}` is this row."),
                _ => format!("Only those whose `{name}` is this row."),
            };
            definition.description = definition
                .description
                .map(|text| format!("{} {scope}", text.replace(NEEDS_CONDITION, "")));
            (verb.field_name(reference.reverse_name(&entity.name)), definition)
        };
        Verb::ALL.into_iter().filter(|verb| verb.root() == root).map(operation).collect()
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
            Crud::Update => {
                format!("Updates the `{name}` rows that match, and returns them.{NEEDS_CONDITION}")
            }
            Crud::Delete => {
                format!("Deletes the `{name}` rows that match, and returns them.{NEEDS_CONDITION}")
            }
        };
        if verb.paged {
            description += " It works a page at a time.";
        }
        if self.realm == RealmKind::System && entity.kind == EntityKind::Declared {
            description += match entity.governing(verb.crud.method()).1.privacy {
                _ if verb.crud == Crud::Create && entity.creates_own_row() => {
                    " Each agent creates the row that has its id."
                }
                Privacy::Private => " Private: it takes a grant.",
                Privacy::Public => " Public: it is open unless the caller is blocked.",
            };
            if verb.crud == Crud::Count && entity.count_follows_read {
                description += " It follows `read`.";
            }
        }
        let (name, field) = field(&verb.field_name(name), &ty, description);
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
