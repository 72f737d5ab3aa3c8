//! Generated names that an app may have taken first. The app's name wins, and ours is left out.
//!
//! The names that the first release had are no such: an app that took one never started.

use std::collections::{BTreeSet, HashSet};

use gauze_model::{Entity, Model, names::Root};

use super::{
    names::{ACCEPT_INVITATION, INVITATIONS, INVITE, WITHDRAW_INVITATION},
    types::{InputDef, TypeKind, Types},
    verb::Verb,
};

/// Stands for a type that is left out, until all that uses it is taken out too.
pub(super) const LEFT_OUT: &str = "__LeftOut";

const INVITATION_FIELDS: [(Root, &str); 4] = [
    (Root::Query, INVITATIONS),
    (Root::Mutation, INVITE),
    (Root::Mutation, ACCEPT_INVITATION),
    (Root::Mutation, WITHDRAW_INVITATION),
];

/// The names that an app's own resolvers bring.
#[derive(Clone, Default)]
pub(super) struct OwnNames {
    pub types: HashSet<String>,
    /// Each with the name of its root.
    pub fields: HashSet<(&'static str, String)>,
}

/// The names that cannot be generated.
#[derive(Default)]
pub(super) struct Taken {
    pub types: BTreeSet<String>,
    pub operations: BTreeSet<String>,
}

impl Taken {
    /// It knows no types yet.
    pub fn new(model: &Model, own: &OwnNames) -> Self {
        let all = model.entities.iter().flat_map(|entity| {
            Verb::of(entity).map(|verb| (verb, (verb.root().name(), verb.field_name(&entity.name))))
        });
        let (optional, fixed): (Vec<_>, Vec<_>) = all.partition(|(verb, _)| verb.is_optional());
        let fixed = HashSet::<_>::from_iter(fixed.into_iter().map(|(_, field)| field));
        let invitations = INVITATION_FIELDS.map(|(root, name)| (root.name(), name.to_owned()));
        let taken = optional.into_iter().map(|(_, field)| field).chain(invitations);
        let taken = taken.filter(|field| fixed.contains(field) || own.fields.contains(field));
        Self { types: BTreeSet::new(), operations: taken.map(|(_, name)| name).collect() }
    }

    /// The operations that an entity has under its own name.
    pub fn verbs(&self, entity: &Entity, root: Root) -> impl Iterator<Item = Verb> {
        let is_free = |verb: &Verb| {
            !(verb.is_optional() && self.operations.contains(&verb.field_name(&entity.name)))
        };
        Verb::of(entity).filter(move |verb| verb.root() == root).filter(is_free)
    }

    pub fn warn(&self) {
        let operations = self.operations.iter().map(|name| ("operation", name));
        for (kind, name) in operations.chain(self.types.iter().map(|name| ("type", name))) {
            tracing::warn!(
                "the generated {kind} `{name}` is left out, as the app has that name already; to have both, rename the app's"
            );
        }
    }
}

/// Takes out each field, argument and type that cannot do without a type which is left out.
pub(super) fn prune(types: &mut Types) {
    let mut gone = HashSet::from([LEFT_OUT.to_owned()]);
    loop {
        let is_kept = |input: &InputDef| !gone.contains(Types::name_of(&input.ty));
        let emptied = types.0.extract_if(.., |_, definition| match &mut definition.kind {
            TypeKind::Input(fields) => {
                fields.retain(|_, input| is_kept(input));
                fields.is_empty()
            }
            TypeKind::Object(fields) => {
                fields.retain(|_, field| !gone.contains(Types::name_of(&field.ty)));
                fields.values_mut().for_each(|field| field.arguments.retain(|_, it| is_kept(it)));
                fields.is_empty()
            }
            TypeKind::Scalar | TypeKind::Enum(_) | TypeKind::Abstract { .. } => false,
        });
        let emptied = Vec::from_iter(emptied.map(|(name, _)| name));
        if emptied.is_empty() {
            return;
        }
        gone.extend(emptied);
    }
}
