//! The generated operations as fields, with their arguments.

use gauze_model::{
    Entity, EntityKind, Field, Method, Privacy, Referrer,
    names::{Root, TypeName},
};
use indexmap::IndexMap;

use super::{
    generator::{Fields, Generator, described, field, input, value_type},
    names::{COUNT_TYPE, GROUP_BY_TYPE, IF_EXISTS_TYPE, KEEP, SUBSCRIPTION_TYPE},
    types::{FieldDef, InputDef, TypeKind},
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
        let of_entity =
            |entity| self.taken.verbs(entity, root).map(move |verb| self.operation(entity, verb));
        entities.flat_map(of_entity).collect()
    }

    /// Adds the root of subscriptions.
    pub(super) fn subscriptions(&mut self) {
        let entities = self.model.entities.iter().filter(|it| it.kind != EntityKind::Relationship);
        let fields = entities.flat_map(|entity| {
            let verbs = self.taken.verbs(entity, Root::Query).filter(|verb| !verb.paged);
            verbs.map(|verb| self.operation(entity, verb))
        });
        self.add_optional(
            SUBSCRIPTION_TYPE.to_owned(),
            "Live queries. Each sends its result at once, and again whenever that has changed.",
            TypeKind::Object(fields.collect()),
        );
    }

    /// Adds the types that `increment` and `if_exists` take.
    pub(super) fn write_types(&mut self, entity: &Entity) {
        let values = TypeKind::Enum(vec!["UPDATE".to_owned(), KEEP.to_owned()]);
        self.add_optional(
            IF_EXISTS_TYPE.to_owned(),
            "What an upsert does to a row that is there.",
            values,
        );
        let amounts =
            exact_numbers(entity).map(|field| input(&field.name, &value_type(entity, field), None));
        let amounts = IndexMap::from_iter(amounts);
        if !amounts.is_empty() {
            let description = format!("Amounts to add to the fields of a `{}`.", entity.name);
            self.add_optional(
                TypeName::Increment.of(&entity.name),
                description,
                TypeKind::Input(amounts),
            );
        }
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
                Crud::CreateMany | Crud::Upsert => format!("The `{name}` of each is this row."),
                _ => format!("Only those whose `{name}` is this row."),
            };
            definition.description = definition
                .description
                .map(|text| format!("{} {scope}", text.replace(NEEDS_CONDITION, "")));
            (verb.field_name(reference.reverse_name(&entity.name)), definition)
        };
        Verb::of(entity).filter(|verb| verb.root() == root).map(operation).collect()
    }

    fn operation(&self, entity: &Entity, verb: Verb) -> (String, FieldDef) {
        let (name, root) = (&entity.name, verb.root());
        let ty = match verb.crud {
            Crud::Count => format!("[{COUNT_TYPE}]"),
            Crud::Aggregate => format!("[{}!]", self.optional(TypeName::Aggregate.of(name))),
            _ if verb.paged => TypeName::CursorPage(root).of(name),
            _ => format!("[{}!]", TypeName::Row(root).of(name)),
        };
        let mut description = match verb.crud {
            Crud::Create => format!("Creates a `{name}`, and returns it."),
            Crud::CreateMany => {
                format!("Creates all of these `{name}` rows or none, and returns them in order.")
            }
            Crud::Upsert => format!(
                "For each item, updates the `{name}` that has its key, or creates one. It returns them in order."
            ),
            Crud::Aggregate => {
                format!("Groups the `{name}` rows that match, and sums each group up.")
            }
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
                _ if verb.crud.method() == Method::Create && entity.creates_own_row() => {
                    " Each agent creates the row that has its id."
                }
                Privacy::Private => " Private: it takes a grant.",
                Privacy::Public => " Public: it is open unless the caller is blocked.",
            };
            if verb.crud == Crud::Read && entity.governing(Method::Read).1.everyone {
                description += " A row can be published.";
            }
            if verb.crud == Crud::Count && entity.count_follows_read {
                description += " It follows `read`.";
            }
        }
        let (name, field) = field(&verb.field_name(name), &ty, description);
        let arguments = match verb.crud.method() {
            Method::Create => self.create_arguments(entity, verb.crud),
            _ => self.arguments(entity, verb),
        };
        (name, FieldDef { arguments: arguments.into_iter().collect(), ..field })
    }

    fn create_arguments(&self, entity: &Entity, crud: Crud) -> Vec<(String, InputDef)> {
        let source = TypeName::Source(Root::Mutation).of(&entity.name);
        if crud == Crud::Create {
            return vec![
                described("source", &source, "A row to link the new row with."),
                attributes(entity),
            ];
        }
        let items = format!("[{}!]!", TypeName::AttributesInput.of(&entity.name));
        let mut arguments = vec![
            described("source", &source, "A row to link each of the rows with."),
            described(
                "attributes",
                &items,
                "The values of each row. It takes as many as the largest `limit`.",
            ),
        ];
        if crud == Crud::Upsert {
            let if_exists = self.optional(IF_EXISTS_TYPE.to_owned());
            arguments.extend([
                described("on", "[String!]!", "The key to find each row by: the id, a `unique` field, or the fields of a `unique` list."),
                described("if_exists", &if_exists, "`UPDATE`, the default, sets the attributes that are given. `KEEP` changes nothing."),
            ]);
        }
        arguments
    }

    /// For any operation but a create.
    fn arguments(&self, entity: &Entity, verb: Verb) -> Vec<(String, InputDef)> {
        let (name, root) = (&entity.name, verb.root());
        let source = TypeName::Source(root).of(name);
        let mut arguments =
            vec![described("source", &source, "Keeps the rows that are linked with this one.")];
        for filter in FilterArgument::ALL {
            let ty = if filter.takes_lists() {
                TypeName::WhereArray(root)
            } else {
                TypeName::Where(root)
            };
            arguments.push(described(filter.name(), &ty.of(name), match filter {
            FilterArgument::Where => "Each field equals its value. Null matches null.",
            FilterArgument::In => "Each field is in its list. An empty list matches nothing.",
            FilterArgument::NotIn => "For each field, the rows that `where_in` leaves out.",
            FilterArgument::Like => "Each text field matches its SQL pattern: `%`, `_`, and `\\` to escape. Case matters.",
            FilterArgument::Ilike => "As `where_like`, ignoring case.",
            FilterArgument::Between => "Each field lies in `[low, high]`; null leaves a side open. Ranges on two or more leading columns of `order` form one range over the tuple.",
        }));
        }
        if entity.kind == EntityKind::Declared {
            let filter = self.optional(TypeName::Filter.of(name));
            arguments.push(described(
                "filter",
                &filter,
                "Tests that can be joined by AND, OR and NOT, and can cross references.",
            ));
        }
        arguments.push(described("order", "[Order]", "The columns to sort by, in turn."));
        match verb.crud {
            Crud::Count => arguments.push(described(
                "count",
                &TypeName::Labels.of(name),
                "Counts, under each label, the rows where that field is not null.",
            )),
            Crud::Aggregate => arguments.push(described(
                "group_by",
                &format!("[{}!]", self.optional(GROUP_BY_TYPE.to_owned())),
                "The keys of the groups. With none, all rows are one group.",
            )),
            Crud::Update => {
                arguments.push(attributes(entity));
                arguments.extend(exact_numbers(entity).next().map(|_| described(
                "increment",
                &self.optional(TypeName::Increment.of(name)),
                "Amounts to add. None is lost to another write. Rows that the caller may not read are passed over.",
            )));
            }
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
        arguments
    }
}

fn attributes(entity: &Entity) -> (String, InputDef) {
    described("attributes", &TypeName::AttributesInput.of(&entity.name), "The values to write.")
}

fn exact_numbers(entity: &Entity) -> impl Iterator<Item = &Field> {
    entity.fields.iter().filter(|field| field.ty.is_exact_number())
}
