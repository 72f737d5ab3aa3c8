//! The kinds of path that lead from a row to its ancestors, and to the targets that confine it.
//!
//! What an ancestor hands down depends on the references that lie between. Two chains of references
//! that hand down the same are one [`Path`], so an app has few, however deep its rows lie. The
//! database lists each row's ancestors under the numbers of these paths.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    fmt::Write,
    sync::Arc,
};

use crate::{ANONYMOUS, Entity, Method, Reference};

/// The longest chain of ancestors that a row may have.
pub const MAX_DEPTH: usize = 32;

/// Each path is a case in the statements that keep the ancestors true.
pub(crate) const MAX_PATHS: usize = 2000;

/// A kind of path from the rows of one entity to those of another.
#[derive(Clone, Debug)]
pub struct Path {
    /// A hash of the rest, and part of the stored format. A server with other declarations cannot
    /// take it for a path of its own. It is negative if the path confines, so that such a server
    /// still knows to keep the row closed.
    pub number: i32,
    /// Where it starts.
    pub from: Arc<Entity>,
    /// Where it ends.
    pub to: Arc<Entity>,
    /// What its end does to its start.
    pub effect: Effect,
    /// Whether it goes on past an ancestor that is no [part](Entity::is_part). Only a move between
    /// parts asks, so it is false unless the path starts at a part that can be a target.
    pub passes_an_owner: bool,
}

/// What the row at the end of a [`Path`] does to the row at its start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It is an ancestor, and may hand down each of [`Method::COMMON`].
    Inherit([Option<Inheritance>; 5]),
    /// It closes the row to whoever lacks `method` on it.
    Confine {
        /// The method that it asks for.
        method: Method,
        /// Whether it is an ancestor too, so that whatever confines it confines the row.
        is_ancestor: bool,
    },
}

/// How one method of a row follows from an ancestor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inheritance {
    /// The ancestor's method that gives it.
    pub method: Method,
    /// Whether every step on the way takes it from `read`.
    pub is_from_read: bool,
    /// The types that the method of every step admits; `None` is every type of the app.
    agent_types: Option<BTreeSet<String>>,
}

impl Inheritance {
    /// Whether it reaches agents of this type, which must be the app's or [`ANONYMOUS`].
    pub fn admits(&self, agent_type: &str) -> bool {
        self.agent_types
            .as_ref()
            .map_or(agent_type != ANONYMOUS, |types| types.contains(agent_type))
    }

    fn then(&self, next: &Self) -> Self {
        let listed = [self, next].into_iter().find_map(|step| step.agent_types.as_ref());
        let admitted = |listed: &BTreeSet<String>| {
            listed.iter().filter(|ty| self.admits(ty) && next.admits(ty)).cloned().collect()
        };
        Self {
            method: next.method,
            is_from_read: self.is_from_read && next.is_from_read,
            agent_types: listed.map(admitted),
        }
    }
}

impl Effect {
    /// The effects of one reference on its own row.
    fn of(reference: &Reference, target: &Entity) -> impl Iterator<Item = Self> + use<> {
        let step = |method: Method| Inheritance {
            method,
            is_from_read: method == Method::Read,
            agent_types: target.governing(method).1.agent_types.clone().map(BTreeSet::from_iter),
        };
        let is_ancestor = reference.inherits();
        let inherit = is_ancestor.then(|| Self::Inherit(reference.inherit.map(|to| to.map(step))));
        inherit
            .into_iter()
            .chain(reference.confine.map(|method| Self::Confine { method, is_ancestor }))
    }

    /// The effect of this path and then that one. Nothing passes through a row that only confines.
    fn then(&self, next: &Self) -> Option<Self> {
        match (self, next) {
            (Self::Confine { .. }, _) => None,
            (Self::Inherit(_), Self::Confine { .. }) => Some(next.clone()),
            (Self::Inherit(first), Self::Inherit(_)) => {
                Some(Self::Inherit(first.each_ref().map(|first| {
                    let first = first.as_ref()?;
                    Some(first.then(next.inheritance(first.method)?))
                })))
            }
        }
    }

    /// How this method is handed down, if it is.
    pub fn inheritance(&self, method: Method) -> Option<&Inheritance> {
        match self {
            Self::Inherit(methods) => methods.get(method as usize)?.as_ref(),
            Self::Confine { .. } => None,
        }
    }
}

impl Path {
    /// Whether it ends at an ancestor, and not at a confining target.
    pub fn inherits(&self) -> bool {
        matches!(self.effect, Effect::Inherit(_))
    }

    /// Whether both end at a confining target of one entity, and ask for the same method of it.
    pub fn confines_like(&self, other: &Self) -> bool {
        matches!(
            (&self.effect, &other.effect),
            (Effect::Confine { method, .. }, Effect::Confine { method: same, .. })
                if method == same && self.to.name == other.to.name
        )
    }

    /// Whether its end gives no agent of these types, and no anonymous caller, anything that it
    /// would not give along `other`.
    pub fn gives_no_more_than(&self, other: &Self, agent_types: &[String]) -> bool {
        let is_covered = |method: &Method| {
            let Some(own) = self.effect.inheritance(*method) else { return true };
            other.effect.inheritance(*method).is_some_and(|other| {
                let mut types = agent_types.iter().map(String::as_str).chain([ANONYMOUS]);
                own.method == other.method
                    && (other.is_from_read || !own.is_from_read)
                    && types.all(|agent_type| other.admits(agent_type) || !own.admits(agent_type))
            })
        };
        self.to.name == other.to.name && Method::COMMON.iter().all(is_covered)
    }

    /// Says all that tells one path from another. Its hash is stored, so it must never change.
    fn signature(&self) -> String {
        let mut text = format!("{} {}", self.from.name, self.to.name);
        if self.passes_an_owner {
            text.push_str(" far");
        }
        if let Effect::Confine { method, is_ancestor } = self.effect {
            _ = write!(text, " confine={},{is_ancestor}", method.name());
        }
        for &own in Method::COMMON {
            let Some(Inheritance { method, is_from_read, agent_types }) =
                self.effect.inheritance(own)
            else {
                continue;
            };
            let types = serde_json::json!(agent_types);
            _ = write!(text, " {}={},{is_from_read},{types}", own.name(), method.name());
        }
        text
    }
}

/// All of an app's paths. It is empty if no reference inherits or confines.
#[derive(Clone, Debug, Default)]
pub struct Hierarchy {
    /// In the order of their signatures, and so of the entities that they start at.
    paths: Vec<Path>,
    /// The names of the parts that rows can be moved between.
    target_parts: HashSet<String>,
}

impl Hierarchy {
    /// `None` if there are more than [`MAX_PATHS`].
    pub(crate) fn new(entities: &[Arc<Entity>]) -> Option<Self> {
        let mut steps = Vec::new();
        for from in entities {
            for (_, reference) in from.references() {
                let to = &entities[reference.target];
                steps.extend(Effect::of(reference, to).map(|effect| Path {
                    number: 0,
                    from: Arc::clone(from),
                    to: Arc::clone(to),
                    effect,
                    passes_an_owner: false,
                }));
            }
        }
        let parts = steps.iter().filter(|step| step.to.is_part());
        let target_parts = parts.map(|step| step.to.name.clone()).collect();
        let (mut hierarchy, mut pending) =
            (Self { target_parts, ..Self::default() }, steps.clone());
        let mut by_signature = BTreeMap::new();
        while let Some(path) = pending.pop() {
            let signature = path.signature();
            if by_signature.contains_key(&signature) {
                continue;
            }
            pending.extend(steps.iter().filter_map(|step| hierarchy.compose(step, &path)));
            by_signature.insert(signature, path);
            if by_signature.len() > MAX_PATHS {
                return None;
            }
        }
        let mut taken = HashSet::new();
        for (signature, mut path) in by_signature {
            let sign = if path.inherits() { 1 } else { -1 };
            path.number = sign * (1 + (fnv1a(&signature) >> 2).cast_signed());
            while !taken.insert(path.number) {
                path.number += sign;
            }
            hierarchy.paths.push(path);
        }
        Some(hierarchy)
    }

    /// Every path.
    pub fn paths(&self) -> impl Iterator<Item = &Path> + Clone {
        self.paths.iter()
    }

    /// Whether no reference inherits or confines.
    pub fn is_empty(&self) -> bool {
        self.paths.is_empty()
    }

    /// The paths that start at this entity's rows.
    pub fn from<'a>(&'a self, entity: &Entity) -> impl Iterator<Item = &'a Path> + Clone {
        let start = self.paths.partition_point(|path| path.from.name < entity.name);
        self.paths[start..].iter().take_while(|path| path.from.name == entity.name)
    }

    /// The paths that lead from descendants to this entity's rows.
    pub fn from_descendants<'a>(
        &'a self,
        entity: &Entity,
    ) -> impl Iterator<Item = &'a Path> + Clone {
        self.paths().filter(|path| path.inherits() && path.to.name == entity.name)
    }

    /// Whether a row of this entity can be closed by a target of its own, or by an ancestor's.
    pub fn confines(&self, entity: &Entity) -> bool {
        self.from(entity).any(|path| !path.inherits())
    }

    /// Whether a row can be put under itself, or under a chain of more than [`MAX_DEPTH`].
    pub fn is_unbounded(&self) -> bool {
        let inheriting = self.paths().filter(|path| path.inherits());
        inheriting.clone().any(|path| path.from.name == path.to.name)
            || HashSet::<_>::from_iter(inheriting.map(|path| &path.from.name)).len() > MAX_DEPTH
    }

    /// The paths of a single reference: one if it inherits, and one if it confines.
    pub fn steps(&self, from: &Entity, reference: &Reference, to: &Entity) -> Vec<&Path> {
        Effect::of(reference, to).filter_map(|effect| self.find(from, to, &effect, false)).collect()
    }

    /// The path that goes along `first` and then along `second`, if there is one.
    pub fn join(&self, first: &Path, second: &Path) -> Option<&Path> {
        let Path { from, to, effect, passes_an_owner, .. } = self.compose(first, second)?;
        self.find(&from, &to, &effect, passes_an_owner)
    }

    fn find(
        &self,
        from: &Entity,
        to: &Entity,
        effect: &Effect,
        passes_an_owner: bool,
    ) -> Option<&Path> {
        self.from(from).find(|path| {
            path.to.name == to.name
                && path.passes_an_owner == passes_an_owner
                && path.effect == *effect
        })
    }

    /// As [`Self::join`], with no number yet.
    fn compose(&self, first: &Path, second: &Path) -> Option<Path> {
        if first.to.name != second.from.name {
            return None;
        }
        let passes_an_owner = second.inherits()
            && self.target_parts.contains(&first.from.name)
            && (first.passes_an_owner || !first.to.is_part() || second.passes_an_owner);
        Some(Path {
            number: 0,
            from: Arc::clone(&first.from),
            to: Arc::clone(&second.to),
            effect: first.effect.then(&second.effect)?,
            passes_an_owner,
        })
    }
}

/// The standard library's hashers may change between releases.
fn fnv1a(text: &str) -> u32 {
    text.bytes().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}
