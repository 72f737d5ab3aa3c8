//! Declarations as the reference reads them, and a generator of them.

use gauze::App;
use serde_json::{Value, json};

use super::dice::Dice;

pub const METHODS: [&str; 5] = ["create", "read", "update", "delete", "count"];
pub const AGENT_TYPES: [&str; 2] = ["user", "staff"];

#[derive(Clone, Debug, Default)]
pub struct Kind {
    pub name: String,
    pub public: Vec<&'static str>,
    /// The methods that do not admit just the two agent types, each with those that it does.
    pub admitted: Vec<(&'static str, Vec<&'static str>)>,
    pub everyone: Vec<&'static str>,
    pub count_follows_read: bool,
    pub is_group: bool,
    pub is_ownerless: bool,
    pub creates_own: bool,
    pub holders_visible: bool,
    pub references: Vec<Reference>,
}

#[derive(Clone, Debug, Default)]
pub struct Reference {
    pub name: String,
    pub to: usize,
    pub on_delete: &'static str,
    pub inherit: Vec<(&'static str, &'static str)>,
    pub confine: Option<&'static str>,
    pub is_required: bool,
    pub is_immutable: bool,
    pub is_creator: bool,
    pub is_for_staff: bool,
}

impl Reference {
    pub fn mapped(&self, method: &str) -> Option<&'static str> {
        self.inherit.iter().find(|(own, _)| *own == method).map(|(_, mapped)| *mapped)
    }

    pub fn inherits(&self) -> bool {
        !self.inherit.is_empty()
    }

    pub fn carries_access(&self) -> bool {
        self.inherits() || self.confine.is_some()
    }

    /// The `x` of `read_x` on a target.
    pub fn reverse(&self, kind: &Kind) -> String {
        format!("{}_by_{}", kind.name, self.name)
    }
}

impl Kind {
    pub fn governing<'m>(&self, method: &'m str) -> &'m str {
        if method == "count" && self.count_follows_read { "read" } else { method }
    }

    pub fn is_public(&self, method: &str) -> bool {
        self.public.contains(&self.governing(method))
    }

    pub fn admits(&self, method: &str, agent_type: &str) -> bool {
        let listed = self.admitted.iter().find(|(own, _)| *own == self.governing(method));
        listed.map_or(agent_type != "anonymous", |(_, types)| types.contains(&agent_type))
    }

    pub fn methods(&self) -> Vec<&'static str> {
        METHODS.into_iter().chain(self.is_group.then_some("member")).collect()
    }
}

fn inline(value: &Value) -> String {
    let Value::Object(entries) = value else { return value.to_string() };
    let entries = entries.iter().filter(|(_, value)| !value.is_null());
    let entries = Vec::from_iter(entries.map(|(key, value)| format!("{key} = {}", inline(value))));
    format!("{{ {} }}", entries.join(", "))
}

/// Without `carries_access`, no reference inherits or confines.
pub fn toml(kinds: &[Kind], carries_access: bool) -> String {
    let mut text =
        "[app]\nagent_types = [\"user\", \"staff\"]\nanonymous = true\n[entities]\n".to_owned();
    for kind in kinds {
        let method = |method: &'static str| {
            let types =
                kind.admitted.iter().find(|(own, _)| *own == method).map(|(_, types)| types);
            let privacy = if kind.public.contains(&method) { "public" } else { "private" };
            let rule = match method {
                "count" if kind.count_follows_read => json!("read"),
                "create" if kind.creates_own => json!("own"),
                _ => {
                    json!({ "privacy": privacy, "agent_types": types, "everyone": kind.everyone.contains(&method) })
                }
            };
            (method, rule)
        };
        let mut fields = json!({ "title": { "type": "int", "indexed": true } });
        for reference in &kind.references {
            let inherit = Value::from_iter(reference.inherit.iter().copied());
            fields[&reference.name] = json!({
                "type": "reference", "to": kinds[reference.to].name, "reverse": reference.reverse(kind),
                "on_delete": reference.on_delete, "required": reference.is_required,
                "inherit": (carries_access && reference.inherits()).then_some(inherit),
                "confine": reference.confine.filter(|_| carries_access),
                "creator": reference.is_creator, "immutable": reference.is_immutable || reference.is_creator,
                "agent_types": reference.is_for_staff.then_some(["staff"]),
            });
        }
        let options = json!({
            "group": kind.is_group, "owner": !kind.is_ownerless, "holders_visible": kind.holders_visible,
            "relationships": [kind.name], "methods": Value::from_iter(METHODS.map(method)), "fields": fields,
        });
        text += &format!("{} = {}\n", kind.name, inline(&options));
    }
    text
}

pub const USER: usize = 0;
pub const TEAM: usize = 1;

/// A valid app: `user`, the group `team`, and four kinds that mostly refer to earlier ones.
pub fn generate(dice: &mut Dice) -> Vec<Kind> {
    let user = Kind {
        name: "user".into(),
        creates_own: true,
        public: vec!["read"],
        count_follows_read: true,
        ..Kind::default()
    };
    let team = Kind {
        name: "team".into(),
        is_group: true,
        holders_visible: true,
        public: vec!["create"],
        ..Kind::default()
    };
    let mut kinds = vec![user, team];
    let is_like_boards = dice.chance(50);
    while kinds.len() < 6 {
        let kind = kind(dice, &kinds);
        let is_part = is_like_boards && matches!(kinds.len(), 3 | 4);
        kinds.push(if is_part { as_part(kind, kinds.len() - 1) } else { kind });
        // The validator knows which options go together.
        if App::from_toml(&toml(&kinds, true)).is_err() {
            kinds.pop();
        }
    }
    // Now and then access leads round: two kinds inherit from each other, or the group from a row.
    let from = dice.pick(&[TEAM, 2, 3]);
    let mut closed = kinds.clone();
    let back = reference(dice, &kinds[from], "back", (from + 1, &kinds[from + 1]));
    closed[from].references.push(Reference { is_required: false, ..back });
    if dice.chance(50) && App::from_toml(&toml(&closed, true)).is_ok() { closed } else { kinds }
}

/// Makes a kind what a list is to its board.
fn as_part(mut kind: Kind, of: usize) -> Kind {
    let inherit = METHODS
        .map(|method| (method, if matches!(method, "read" | "count") { "read" } else { "update" }));
    let parent = Reference {
        name: "a".into(),
        to: of,
        on_delete: "cascade",
        inherit: inherit.into(),
        is_required: true,
        ..Reference::default()
    };
    kind.references[0] = parent;
    Kind { is_ownerless: true, ..kind }
}

fn kind(dice: &mut Dice, earlier: &[Kind]) -> Kind {
    let position = earlier.len();
    let mut kind = Kind {
        name: format!("k{position}"),
        count_follows_read: dice.chance(60),
        is_group: dice.chance(8),
        is_ownerless: dice.chance(if position == 2 { 10 } else { 45 }),
        holders_visible: dice.chance(50),
        ..Kind::default()
    };
    for method in METHODS {
        let only_reads = matches!(method, "read" | "count");
        if dice.chance(if method == "create" { 65 } else { 8 }) {
            kind.public.push(method);
        } else if only_reads && dice.chance(40) {
            kind.everyone.push(method);
        }
        if only_reads && dice.chance(50) {
            kind.admitted.push((method, vec!["user", "staff", "anonymous"]));
        } else if dice.chance(12) {
            kind.admitted.push((method, vec!["user"]));
        }
    }
    for name in ["a", "b", "c"].into_iter().take(dice.pick(&[1, 1, 2, 2, 3])) {
        let to = match name {
            "a" if position > 2 && dice.chance(80) => position - 1,
            _ => dice.pick(&[USER, TEAM, TEAM, 2, position - 1, position, position]),
        };
        let target = earlier.get(to).unwrap_or(&kind);
        let mut reference = reference(dice, &kind, name, (to, target));
        reference.is_required &= to != position;
        kind.references.push(reference);
    }
    kind
}

fn reference(dice: &mut Dice, kind: &Kind, name: &str, (to, target): (usize, &Kind)) -> Reference {
    let mut offered = vec!["read", "read", "update", "update", "delete"];
    offered.extend(["member"; 4].iter().filter(|_| target.is_group));
    let (is_usual, inherits) = (dice.chance(55), dice.chance(if to == USER { 25 } else { 80 }));
    let mut inherit = Vec::new();
    for method in METHODS
        .into_iter()
        .filter(|method| inherits && (*method == "create" || !kind.is_public(method)))
    {
        match method {
            "read" | "count" if is_usual => inherit.push((method, "read")),
            _ if is_usual => inherit.push((method, "update")),
            _ if dice.chance(65) => inherit.push((method, dice.pick(&offered))),
            _ => {}
        }
    }
    let confines = dice.chance(if target.is_group { 60 } else { 20 });
    Reference {
        name: name.to_owned(),
        to,
        on_delete: dice.pick(&["cascade", "cascade", "restrict", "set_null"]),
        inherit,
        confine: confines.then(|| dice.pick(&offered)),
        is_required: dice.chance(if name == "a" { 60 } else { 15 }),
        is_immutable: dice.chance(8),
        is_creator: to == USER && dice.chance(50),
        is_for_staff: dice.chance(6),
    }
}
