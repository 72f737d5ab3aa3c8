//! The steps for an entity that stays: its options, its fields and their indexes.

use gauze_model::{Entity, Field, FieldType, ID, MANAGED_FIELDS};
use serde_json::Value as Json;

use super::{
    pairs::{Names, pair, without_collisions},
    plan::{Action, Check, Phase, Planner},
    rows::{Conversion, FieldChange, keeps_values},
    words::{self, differences},
};
use crate::store::{
    access,
    dialect::Alteration,
    draft::quote,
    layout::{self, index_name},
};

impl Planner<'_> {
    pub fn change_entity(&mut self, old: &Entity, new: &Entity) {
        fn names(entity: &Entity) -> Vec<Names<'_>> {
            entity
                .declared_fields()
                .map(|(_, field)| (&*field.name, field.renamed_from.as_deref()))
                .collect()
        }
        let managed = MANAGED_FIELDS.len();
        let declared =
            pair(&names(old), &names(new)).into_iter().map(|place| Some(place? + managed));
        let places: Vec<_> = (0..managed).map(Some).chain(declared).collect();

        let (before, after) = (old.canonical(), new.canonical());
        let mut changes =
            differences(&before, &after, &["renamed_from", "table", "group", "methods", "fields"]);
        changes.extend(differences(&before["methods"], &after["methods"], &[]));
        self.note(&format!("the entity `{}`", new.name), changes, Vec::new());
        if old.group != new.group {
            self.change_group(old, new);
        }
        let triggers = [old, new].map(|entity| access::triggers(self.dialect, entity));
        if let [before, after] = triggers
            && before != after
        {
            let words = format!("Drop Gauze's triggers on `{}`, to make them anew.", old.name);
            self.step(Phase::DropIndexes, words, before.drop);
            let words = format!("Make Gauze's triggers on `{}`.", new.name);
            self.step(Phase::CreateIndexes, words, after.create);
        }

        for place in (0..old.fields.len()).filter(|place| !places.contains(&Some(*place))) {
            self.drop_index(old, place, "");
            self.drop_field(new, &old.fields[place]);
        }
        let kept = || {
            places.iter().enumerate().filter_map(|(position, place)| Some(((*place)?, position)))
        };
        self.rename_fields(
            new,
            kept()
                .map(|(was, is)| [old.fields[was].name.clone(), new.fields[is].name.clone()])
                .collect(),
        );
        for (position, (field, place)) in new.fields.iter().zip(&places).enumerate() {
            let change = FieldChange {
                label: format!("{}.{}", new.name, field.name),
                table: old.table.clone(),
                old: place.map(|place| old.fields[place].clone()),
                new: field.clone(),
            };
            let mut index = layout::field_index(self.dialect, new, position);
            match *place {
                None => self.add_field(new, field),
                Some(place) => {
                    let options =
                        [&before["fields"][&old.fields[place].name], &after["fields"][&field.name]];
                    let is_rewritten = self.change_field(new, &old.fields[place], field, options);
                    if is_rewritten || index != layout::field_index(self.dialect, old, place) {
                        self.drop_index(
                            old,
                            place,
                            if index.is_some() { ", to make it anew" } else { "" },
                        );
                    } else {
                        index = None;
                    }
                }
            }
            if index.is_some() {
                self.step(Phase::CreateIndexes, format!("Index `{}`.", change.label), index);
            }
            if change.old.as_ref().is_some_and(|old| !keeps_values(&old.ty, &field.ty)) {
                self.plan.checks.push(Check::ConversionIsAllowed(Box::new(change.clone())));
            }
            if change.can_fail() {
                self.plan.checks.push(Check::RowsFit(Box::new(change)));
            }
        }
    }

    fn drop_index(&mut self, old: &Entity, position: usize, why: &str) {
        if layout::field_index(self.dialect, old, position).is_some() {
            let field = &old.fields[position].name;
            let drop = format!("DROP INDEX IF EXISTS {}", quote(&index_name(&old.table, field)));
            self.step(
                Phase::DropIndexes,
                format!("Drop the index of `{}.{field}`{why}.", old.name),
                [drop],
            );
        }
    }

    fn drop_field(&mut self, entity: &Entity, Field { name, .. }: &Field) {
        let label = format!("{}.{name}", entity.name);
        let loss = words::loss(
            &format!("the field `{label}`"),
            "values",
            name,
            entity.field(name).is_some(),
        );
        self.plan.checks.push(Check::LossIsAllowed(loss));
        let drop = alter(entity, &format!("DROP COLUMN {}", quote(name)));
        self.step(
            Phase::ChangeTables,
            format!("Remove the field `{label}`, and LOSE its values."),
            [drop],
        );
    }

    fn rename_fields(&mut self, entity: &Entity, mut renames: Vec<[String; 2]>) {
        renames.retain(|[from, to]| from != to);
        if !renames.is_empty() {
            let words: Vec<_> =
                renames.iter().map(|[from, to]| format!("`{from}` to `{to}`")).collect();
            let words = format!("In `{}`, rename {}.", entity.name, words.join(", "));
            let statements = without_collisions(renames)
                .into_iter()
                .map(|[from, to]| rename_column(entity, &from, &to));
            self.step(Phase::ChangeTables, words, statements);
        }
    }

    fn add_column(&self, entity: &Entity, name: &str, ty: &FieldType) -> String {
        alter(entity, &format!("ADD COLUMN {} {}", quote(name), self.dialect.column_type(ty)))
    }

    /// With a column default, both databases fill the stored rows without writing to them.
    fn add_field(&mut self, entity: &Entity, field: &Field) {
        let mut words = format!("Add the field `{}.{}`.", entity.name, field.name);
        let mut statements = vec![self.add_column(entity, &field.name, &field.ty)];
        if let Some(default) = &field.default {
            words += &format!(" Stored rows get its default, {}.", default.to_json());
            statements[0] += &format!(" DEFAULT {}", self.dialect.literal(&field.ty, default));
            statements.extend(
                self.dialect
                    .alter(Alteration::DropDefault { table: &entity.table, column: &field.name }),
            );
        }
        statements.extend(field.required.then(|| set_required(entity, field)));
        self.step(Phase::ChangeTables, words, statements);
    }

    /// Tells whether the stored values are written again.
    fn change_field(
        &mut self,
        entity: &Entity,
        old: &Field,
        new: &Field,
        options: [&Json; 2],
    ) -> bool {
        let label = format!("{}.{}", entity.name, new.name);
        let changes = differences(options[0], options[1], &["renamed_from"]);
        let mut actions = Vec::new();
        let is_converted = !keeps_values(&old.ty, &new.ty);
        if is_converted {
            // It is named for its type, since the driver keeps a statement's parameter types by its text.
            let spare = format!("__gauze_new_{}", new.ty.name());
            let (table, id) = (entity.table.clone(), entity.fields[ID].name.clone());
            let copy = Conversion {
                label: label.clone(),
                table,
                id,
                from: old.ty.clone(),
                field: new.clone(),
                into: spare.clone(),
            };
            actions = vec![
                Action::Sql(self.add_column(entity, &spare, &new.ty)),
                Action::Convert(Box::new(copy)),
                Action::Sql(alter(entity, &format!("DROP COLUMN {}", quote(&new.name)))),
                Action::Sql(rename_column(entity, &spare, &new.name)),
            ];
        } else {
            let (table, column) = (&entity.table, &new.name);
            let widen = self.dialect.alter(Alteration::Retype {
                table,
                column,
                from: &old.ty,
                to: &new.ty,
            });
            actions.extend(widen.map(Action::Sql));
        }
        let is_rewritten = !actions.is_empty();
        if new.required != (old.required && !is_converted) {
            actions.push(Action::Sql(set_required(entity, new)));
        }
        self.note(&format!("the field `{label}`"), changes, actions);
        is_rewritten
    }
}

fn rename_column(entity: &Entity, from: &str, to: &str) -> String {
    alter(entity, &format!("RENAME COLUMN {} TO {}", quote(from), quote(to)))
}

fn set_required(entity: &Entity, field: &Field) -> String {
    let verb = if field.required { "SET" } else { "DROP" };
    alter(entity, &format!("ALTER COLUMN {} {verb} NOT NULL", quote(&field.name)))
}

fn alter(entity: &Entity, change: &str) -> String {
    format!("ALTER TABLE {} {change}", quote(&entity.table))
}
