//! Invitations. To the reference, accepting one is the inviter's shares, made at that moment.

use serde_json::{Value, json};

use super::{
    Trial,
    app::METHODS,
    generate::{agents, anonymous},
    promises,
    rules::{AccessRow, Holder, Key, Rules, State},
    writes::Write,
};
use crate::support::{accept, call, code_of, day, invite};

const FIELDS: &str = "id table row methods role uses_left expires_at";

#[derive(Clone)]
pub struct Invitation {
    /// Its `id` and its `code`.
    made: Value,
    key: Key,
    methods: Vec<&'static str>,
    role: &'static str,
    inviter: Holder,
    /// 0 once it is used up, withdrawn, or gone with its row.
    uses_left: usize,
    end: u32,
    invitees: Vec<Holder>,
}

impl Invitation {
    fn could_be_made_by(&self, state: &State, who: &Holder) -> bool {
        let rules = Rules::new(state, who);
        self.role != "root"
            && self.methods.iter().all(|it| rules.authority(false, self.key, it, true).is_some())
    }

    fn shown(&self, state: &State) -> Value {
        json!({
            "id": self.made["id"], "table": state.kinds[self.key.0].name, "row": self.key.1.to_string(),
            "methods": self.methods, "role": self.role, "uses_left": self.uses_left, "expires_at": day(self.end),
        })
    }

    /// The state after its shares, unless one is refused.
    fn shared_with(&self, state: &State, invitee: &Holder) -> Option<State> {
        self.methods.iter().try_fold(state.clone(), |before, &method| {
            let held = Rules::new(&before, invitee).own_role(false, self.key, method).cloned();
            let higher = held.filter(|held| (held.role, self.role) == ("trunk", "leaf"));
            let end =
                Rules::new(&before, &self.inviter).authority(false, self.key, method, true)?;
            let share = Write::Add(AccessRow {
                end: higher.map_or(end, |held| held.end),
                is_block_list: false,
                holder: invitee.clone(),
                kind: self.key.0,
                row: Some(self.key.1),
                method,
                role: self.role,
            });
            let (outcome, after) = share.apply(&before, Some(&self.inviter));
            promises::assert_nothing_widened(&self.inviter, &share, &before, &after);
            outcome.ok().map(|_| after)
        })
    }
}

impl Trial {
    pub async fn use_invitations(&mut self, who: &Holder) {
        let today = self.today;
        let all = Vec::from_iter(self.invitations.iter().enumerate());
        let chosen = self.dice.prefer(&all, |(_, it)| it.uses_left > 0 && it.end > today);
        match (self.dice.below(10), chosen.map(|(position, _)| position)) {
            (0..3, _) | (_, None) => self.invite().await,
            (3..7, Some(position)) => self.accept(who, position).await,
            (7, Some(position)) => self.withdraw(who, position).await,
            (8, Some(position)) => self.list_invitations(who, position).await,
            (_, Some(position)) => self.unseat_inviter(position).await,
        }
        self.operations += 1;
    }

    /// Deleting a row deletes its invitations. So does an agent's create, of any that waited for its id.
    pub fn end_invitations(&mut self, before: &State, is_by_agent: bool) {
        for invitation in &mut self.invitations {
            let [was, is] = [before, &self.state].map(|it| it.rows.contains_key(&invitation.key));
            if was != is && (was || is_by_agent) {
                invitation.uses_left = 0;
            }
        }
    }

    fn is_live(&self, invitation: &Invitation) -> bool {
        invitation.uses_left > 0 && invitation.end > self.today
    }

    async fn invite(&mut self) {
        let who = self.dice.pick(&agents());
        let mut generator = self.generator(Some(&who));
        let kind = generator.kind();
        let key =
            generator.row(kind, |rules, key| rules.authority(false, key, "read", true).is_some());
        let all = self.state.kinds[kind].methods();
        let wanted = [self.dice.pick(&all), self.dice.pick(&METHODS[1..3])];
        let wanted = &wanted[self.dice.below(2)..];
        let mut new = Invitation {
            made: Value::Null,
            key,
            methods: all.into_iter().filter(|method| wanted.contains(method)).collect(),
            role: self.dice.pick(&["leaf", "leaf", "leaf", "trunk", "trunk", "root"]),
            inviter: who.clone(),
            uses_left: 1 + self.dice.below(4),
            end: self.today + 1 + self.dice.below(4) as u32,
            invitees: Vec::new(),
        };
        let (role, uses, end) = (new.role, new.uses_left, day(new.end));
        let more =
            format!(r#"methods: {wanted:?}, role: "{role}", uses: {uses}, expires_at: "{end}""#);
        let operation = invite((&self.state.kinds[kind].name, &key.1.to_string()), &more);
        let response = self.client(Some(&who)).send(&call(&operation, "id code")).await;
        let is_allowed = new.could_be_made_by(&self.state, &who);
        assert_eq!(
            code_of(&response),
            if is_allowed { "OK" } else { "FORBIDDEN" },
            "{who:?} {operation}"
        );
        self.note(format!("invite: {}", if is_allowed { "made" } else { "refused" }));
        new.made = response["data"]["invite"].clone();
        self.invitations.extend(is_allowed.then_some(new));
    }

    async fn accept(&mut self, who: &Holder, position: usize) {
        let invitation = self.invitations[position].clone();
        let response = self.client(Some(who)).send(&call(&accept(&invitation.made), "id")).await;
        let before = self.state.clone();
        let (word, expected) = if *who == anonymous() {
            ("anonymous", Err("UNAUTHENTICATED"))
        } else if !self.is_live(&invitation) {
            ("ended", Err("FORBIDDEN"))
        } else if !invitation.could_be_made_by(&before, &invitation.inviter) {
            ("dead", Err("FORBIDDEN"))
        } else if invitation.invitees.contains(who) {
            ("repeated", Ok(0))
        } else if let Some(after) = invitation.shared_with(&before, who) {
            self.state = after;
            self.invitations[position].uses_left -= 1;
            self.invitations[position].invitees.push(who.clone());
            let rules = Rules::new(&before, &invitation.inviter);
            let has_role = rules.own_role(false, invitation.key, invitation.methods[0]).is_some();
            (
                if has_role { "granted" } else { "by inherited authority" },
                Ok(invitation.methods.len()),
            )
        } else {
            ("would outlast the inviter", Err("FORBIDDEN"))
        };
        let rows = response["data"]["accept_invitation"].as_array();
        let shown = invitation.shown(&before);
        assert_eq!(
            rows.map(Vec::len).ok_or(code_of(&response)),
            expected,
            "{who:?} {shown}: {word}"
        );
        self.compare_tables(&before, &format!("{who:?} accepted {shown}")).await;
        self.note(format!("accept: {word}"));
    }

    async fn withdraw(&mut self, who: &Holder, position: usize) {
        let invitation = &self.invitations[position];
        let expected = self.is_live(invitation) && invitation.could_be_made_by(&self.state, who);
        let document = format!("mutation {{ withdraw_invitation(id: {}) }}", invitation.made["id"]);
        let answer = self.client(Some(who)).value(&document).await;
        assert_eq!(answer, expected, "{who:?} {}", invitation.shown(&self.state));
        self.invitations[position].uses_left *= usize::from(!expected);
        self.note(format!("withdraw: {expected}"));
    }

    async fn list_invitations(&mut self, who: &Holder, position: usize) {
        let (state, key) = (&self.state, self.invitations[position].key);
        let target = format!(r#"{{table: "{}", id: "{}"}}"#, state.kinds[key.0].name, key.1);
        let document = format!("{{ invitations(target: {target}) {{ {FIELDS} }} }}");
        let on_row = self.invitations.iter().filter(|it| it.key == key && self.is_live(it));
        let (seen, hidden): (Vec<_>, Vec<_>) =
            on_row.partition(|it| it.could_be_made_by(state, who));
        let expected = Value::from_iter(seen.iter().map(|it| it.shown(state)));
        assert_eq!(self.client(Some(who)).value(&document).await, expected, "{who:?} {target}");
        for (word, is_so) in [("some", !seen.is_empty()), ("hidden", !hidden.is_empty())] {
            is_so.then(|| self.note(format!("invitations: {word}")));
        }
    }

    /// Takes the inviter's own roles on the row away. Chance alone seldom kills an invitation.
    async fn unseat_inviter(&mut self, position: usize) {
        let Invitation { key, inviter: holder, .. } = self.invitations[position].clone();
        self.write(None, Write::Unshare { key, holder, method: Some("read"), below: false }).await;
    }
}
