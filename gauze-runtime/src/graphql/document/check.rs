//! The validation rules that async-graphql lacks: the types of variables and literals, and merging
//! across fragments. Unknown fields and arguments are caught here too, since the time that
//! async-graphql takes to suggest others has no bound.

use std::{
    collections::{HashMap, HashSet},
    sync::LazyLock,
};

use async_graphql::{
    Name, Pos, Positioned,
    parser::types::{
        self as ast, BaseType, Directive, OperationDefinition, OperationType, Selection,
        SelectionSet, Type,
    },
};
use gauze_model::{names::Root, quoted, suggest};

use super::{Conditions, Document, invalid};
use crate::graphql::{
    hints,
    input::{InputLocation, Literal, LiteralCheck, Usage},
    response::GraphqlError,
    rounded::RoundedNumbers,
    schema::{
        Schema,
        names::SUBSCRIPTION_TYPE,
        types::{TypeKind, Types},
    },
    selection::Selector,
};
use crate::realm::RealmKind;

static CONDITION: LazyLock<Type> =
    LazyLock::new(|| Type { base: BaseType::Named(Name::new("Boolean")), nullable: false });

/// What one operation or fragment refers to, itself.
struct References<'a> {
    schema: &'a Schema,
    literals: LiteralCheck<'a>,
    spreads: Vec<&'a str>,
    conditions: Vec<(&'a Name, Pos)>,
}

/// Gives the conditions of each operation.
pub(super) fn check(
    document: &Document,
    schema: &Schema,
    rounded: &RoundedNumbers,
) -> Result<Vec<Conditions>, GraphqlError> {
    let types = &schema.types;
    let literals = || LiteralCheck { types, rounded, usages: Vec::new() };
    let references =
        || References { schema, literals: literals(), spreads: Vec::new(), conditions: Vec::new() };
    let mut in_order: Vec<_> = document.fragments.iter().collect();
    in_order.sort_by_key(|(_, fragment)| fragment.pos);
    let mut fragments = HashMap::new();
    for (name, fragment) in in_order {
        let mut found = references();
        found.selection(
            &fragment.node.type_condition.node.on.node,
            &fragment.node.selection_set.node,
        )?;
        fragments.insert(name.as_str(), found);
    }

    let mut merging = FieldMerging {
        selector: Selector { types, fragments: &document.fragments, variables: None },
        agreeing: HashSet::new(),
    };
    let mut conditions = Vec::new();
    for (_, operation) in &document.operations {
        let root = match operation.node.ty {
            OperationType::Query => Root::Query.name(),
            OperationType::Mutation => Root::Mutation.name(),
            OperationType::Subscription if schema.has_subscriptions => SUBSCRIPTION_TYPE,
            OperationType::Subscription if schema.realm == RealmKind::Environment => {
                let message = "accounts have no subscriptions; send it to /system/graphql";
                return Err(invalid(message, [operation.pos]));
            }
            OperationType::Subscription => {
                let message = "this schema has no subscriptions; use a query";
                return Err(invalid(message, [operation.pos]));
            }
        };
        check_definitions(&operation.node, types, rounded)?;
        let mut found = references();
        found.selection(root, &operation.node.selection_set.node)?;
        conditions.push(check_usages(&operation.node, &found, &fragments)?);
        merging.check(root, &[&operation.node.selection_set.node])?;
        if operation.node.ty == OperationType::Subscription {
            check_single_field(merging.selector, operation)?;
        }
    }
    Ok(conditions)
}

fn check_single_field(
    selector: Selector<'_>,
    subscription: &Positioned<OperationDefinition>,
) -> Result<(), GraphqlError> {
    match &selector.collect(SUBSCRIPTION_TYPE, &[&subscription.node.selection_set.node])[..] {
        [only] if !only.name().starts_with("__") => Ok(()),
        _ => Err(invalid(
            "a subscription has one field, which is a `read_`, a `count_` or an `aggregate_`; send a subscription for each",
            [subscription.pos],
        )),
    }
}

impl<'a> References<'a> {
    fn selection(&mut self, parent: &str, selection: &'a SelectionSet) -> Result<(), GraphqlError> {
        for item in &selection.items {
            self.directives(item.node.directives())?;
            match &item.node {
                Selection::FragmentSpread(spread) => {
                    self.spreads.push(&spread.node.fragment_name.node)
                }
                Selection::InlineFragment(inline) => {
                    let parent = inline
                        .node
                        .type_condition
                        .as_ref()
                        .map_or(parent, |condition| &condition.node.on.node);
                    self.selection(parent, &inline.node.selection_set.node)?;
                }
                Selection::Field(field) if field.node.name.node == "__typename" => {
                    if !field.node.arguments.is_empty()
                        || !field.node.selection_set.node.items.is_empty()
                    {
                        return Err(invalid(
                            "`__typename` takes no arguments and has no fields; remove them",
                            [field.pos],
                        ));
                    }
                }
                Selection::Field(field) => self.field(parent, field)?,
            }
        }
        Ok(())
    }

    fn field(
        &mut self,
        parent: &str,
        field: &'a Positioned<ast::Field>,
    ) -> Result<(), GraphqlError> {
        let name = &field.node.name.node;
        let Some(fields) = self.literals.types.fields(parent) else {
            let message = format!(
                "{} is not a type that has fields; mend the fragment's type, or remove the selection",
                quoted(parent)
            );
            return Err(invalid(message, [field.pos]));
        };
        let unknown = |owner: &str, what: &str, word: &str, remedy: String, pos| {
            invalid(format!("`{owner}` has no {what} {}; {remedy}", quoted(word)), [pos])
        };
        let definition = fields.get(name.as_str()).ok_or_else(|| {
            let known = fields.keys().filter(|known| !known.starts_with("__"));
            let remedy = hints::unknown_field(self.schema, parent, name);
            unknown(
                parent,
                "field",
                name,
                remedy.unwrap_or_else(|| suggest(name, known)),
                field.pos,
            )
        })?;
        for (key, value) in &field.node.arguments {
            let argument = definition.arguments.get(key.node.as_str()).ok_or_else(|| {
                let remedy = suggest(&key.node, definition.arguments.keys());
                unknown(name, "argument", &key.node, remedy, key.pos)
            })?;
            self.argument(key, value, &argument.ty, argument.default.is_some())?;
        }
        self.selection(Types::name_of(&definition.ty), &field.node.selection_set.node)
    }

    fn directives(&mut self, directives: &'a [Positioned<Directive>]) -> Result<(), GraphqlError> {
        for (name, value) in directives.iter().flat_map(|directive| &directive.node.arguments) {
            if name.node != "if" {
                let message = format!(
                    "no directive has the argument {}; `@skip` and `@include` take `if`",
                    quoted(&name.node)
                );
                return Err(invalid(message, [name.pos]));
            }
            self.argument(name, value, &CONDITION, false)?;
            if let Literal::Variable(variable) = &value.node {
                self.conditions.push((variable, value.pos));
            }
        }
        Ok(())
    }

    fn argument(
        &mut self,
        name: &Positioned<Name>,
        value: &'a Positioned<Literal>,
        ty: &'a Type,
        has_default: bool,
    ) -> Result<(), GraphqlError> {
        let place = InputLocation { root: &format!("argument `{name}`"), field: None };
        self.literals
            .check(&value.node, ty, has_default, value.pos, place)
            .map_err(|error| GraphqlError::at(error, [value.pos]))
    }
}

fn check_definitions(
    operation: &OperationDefinition,
    types: &Types,
    rounded: &RoundedNumbers,
) -> Result<(), GraphqlError> {
    for variable in &operation.variable_definitions {
        let (name, ty) = (&variable.node.name, &variable.node.var_type.node);
        let type_name = Types::name_of(ty);
        let is_input = |name: &str| {
            matches!(
                types.kind(name),
                Some(TypeKind::Scalar | TypeKind::Enum(_) | TypeKind::Input(_))
            )
        };
        if !is_input(type_name) {
            let remedy = suggest(
                type_name,
                types.names().filter(|name| is_input(name) && !name.starts_with("__")),
            );
            return Err(invalid(
                format!(
                    "variable `${name}` has the type {}, which is not an input type; {remedy}",
                    quoted(type_name)
                ),
                [variable.pos],
            ));
        }
        if let Some(directive) = variable.node.directives.first() {
            let message =
                format!("variable `${name}` has a directive, and none fits there; remove it");
            return Err(invalid(message, [directive.pos]));
        }
        if let Some(default) = &variable.node.default_value {
            let place = InputLocation { root: &format!("the default of `${name}`"), field: None };
            let value = default.node.clone().into_value();
            let checked = LiteralCheck { types, rounded, usages: Vec::new() }.check(
                &value,
                ty,
                false,
                default.pos,
                place,
            );
            checked.map_err(|error| GraphqlError::at(error, [default.pos]))?;
        }
    }
    Ok(())
}

fn check_usages(
    operation: &OperationDefinition,
    own: &References<'_>,
    fragments: &HashMap<&str, References<'_>>,
) -> Result<Conditions, GraphqlError> {
    let variables: HashMap<_, _> = operation
        .variable_definitions
        .iter()
        .map(|variable| (variable.node.name.node.as_str(), variable))
        .collect();
    let (mut reached, mut conditions) = (HashSet::new(), Conditions::new());
    let mut pending = vec![own];
    while let Some(references) = pending.pop() {
        pending.extend(
            references
                .spreads
                .iter()
                .filter(|name| reached.insert(**name))
                .filter_map(|name| fragments.get(name)),
        );
        for &(name, pos) in &references.conditions {
            conditions.entry(name.clone()).or_insert(pos);
        }
        for Usage { name, pos, expected, has_default } in &references.literals.usages {
            let Some(variable) = variables.get(name) else { continue };
            let declared = &variable.node.var_type.node;
            let never_absent = *has_default
                || variable
                    .node
                    .default_value
                    .as_ref()
                    .is_some_and(|default| default.node != async_graphql::Value::Null);
            if !((expected.nullable || !declared.nullable || never_absent)
                && base_fits(declared, expected))
            {
                let message = format!(
                    "variable `${name}` is declared as `{declared}`, but used where `{expected}` is expected; declare it as that"
                );
                return Err(invalid(message, [variable.pos, *pos]));
            }
        }
    }
    Ok(conditions)
}

fn base_fits(declared: &Type, expected: &Type) -> bool {
    match (&declared.base, &expected.base) {
        (BaseType::Named(declared), BaseType::Named(expected)) => declared == expected,
        (BaseType::List(declared), BaseType::List(expected)) => {
            (expected.nullable || !declared.nullable) && base_fits(declared, expected)
        }
        _ => false,
    }
}

/// Fields with one response key run once, so they must be the same field with the same arguments.
struct FieldMerging<'a> {
    selector: Selector<'a>,
    /// Pairs already compared, by place: a fragment's arguments can be large, and it can be spread often.
    agreeing: HashSet<[Pos; 2]>,
}

impl<'a> FieldMerging<'a> {
    fn check(&mut self, object: &str, selections: &[&'a SelectionSet]) -> Result<(), GraphqlError> {
        // An interface or a union comes from the app's own resolvers, which async-graphql runs and judges.
        if !self.selector.types.is_object(object) {
            return Ok(());
        }
        for field in self.selector.collect(object, selections) {
            for other in &field.others {
                let places = [field.pos(), other.pos];
                if self.agreeing.insert(places) && !is_same_call(&field.first.node, &other.node) {
                    return Err(invalid(
                        format!(
                            "two fields have the key `{}`, but differ in name or arguments; give one an alias",
                            field.key()
                        ),
                        places,
                    ));
                }
            }
            if let Some(definition) = self.selector.types.field(object, field.name()) {
                self.check(Types::name_of(&definition.ty), &field.selections())?;
            }
        }
        Ok(())
    }
}

fn is_same_call(left: &ast::Field, right: &ast::Field) -> bool {
    let values: HashMap<_, _> =
        right.arguments.iter().map(|(name, value)| (&name.node, &value.node)).collect();
    left.name.node == right.name.node
        && left.arguments.len() == right.arguments.len()
        && left.arguments.iter().all(|(name, value)| values.get(&name.node) == Some(&&value.node))
}
