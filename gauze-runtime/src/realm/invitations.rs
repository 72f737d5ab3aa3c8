//! Invitations: shares that wait for whoever brings their code.
//!
//! Accepting one runs an ordinary `share` as the inviter, so it can grant no more than that could.
//! Making, accepting and withdrawing one hold the lock of its row, as a share does.

use std::{collections::BTreeSet, sync::Arc};

use chrono::{DateTime, TimeDelta, Utc};
use gauze_model::{FieldType, List, Method, Role, Value, built_in::access};
use uuid::Uuid;

use super::{
    Realm,
    sharing::{Sharing, Target},
    system::Rules,
};
use crate::{
    access::{self as public, Invitation},
    agent::Agent,
    clock,
    error::{Code, Error, Result},
    exec,
    query::{
        filter::Filter,
        invitation::{InvitationRecord, MAX_PER_ROW},
        lock::Lock,
        operation::ResultRow,
        predicate::Predicate,
        principal::Principal,
    },
    random_code::{self, CodeHash},
};

const DEFAULT_LIFETIME: TimeDelta = TimeDelta::days(7);

/// What an invitation is to offer.
#[derive(Clone, Debug)]
pub(crate) struct Offer {
    pub methods: Vec<Method>,
    pub role: Role,
    pub uses: i64,
    pub expires_at: Option<DateTime<Utc>>,
}

/// One error for every reason, so that a code tells nothing of its row or its inviter.
fn unusable() -> Error {
    Error::forbidden("this invitation is not valid, or no longer; ask for a new one")
}

/// The one way in which `share` refuses an inviter that has the authority.
fn would_outlast() -> Error {
    Error::forbidden(
        "the inviter's role ends before your present grant does, so it cannot raise that grant; ask someone whose role lasts",
    )
}

fn shown(record: InvitationRecord, code: Option<String>) -> Invitation {
    Invitation {
        id: record.id,
        code,
        table: record.table,
        row: record.row,
        methods: record.methods.into_iter().map(public::Method::of).collect(),
        role: public::Role::of(record.role),
        uses_left: record.uses_left.unsigned_abs(),
        expires_at: record.expires_at,
    }
}

impl Offer {
    fn into_record(
        self,
        target: &Target,
        inviter: &Agent,
        now: DateTime<Utc>,
    ) -> Result<InvitationRecord> {
        let methods =
            Vec::from_iter(Method::ALL.iter().copied().filter(|it| self.methods.contains(it)));
        if methods.is_empty() {
            return Err(Error::bad_field("methods", "is empty; give at least one, such as `read`"));
        }
        let uses_left =
            i32::try_from(self.uses).ok().filter(|uses| *uses > 0).ok_or_else(|| {
                Error::bad_field("uses", format!("is {}; give 1 to {}", self.uses, i32::MAX))
            })?;
        let expires_at = self.expires_at.unwrap_or(now + DEFAULT_LIFETIME);
        let expires_at = (FieldType::DateTime.fit(Value::DateTime(expires_at)))
            .map_err(|problem| Error::bad_field("expires_at", problem))?
            .as_time()
            .filter(|end| *end > now)
            .ok_or_else(|| {
                Error::bad_field("expires_at", "is not in the future; give a later time")
            })?;
        Ok(InvitationRecord {
            id: clock::id_at(clock::tick()),
            table: target.entity.table.clone(),
            row: target.id,
            methods,
            role: self.role,
            uses_left,
            inviter: inviter.clone(),
            expires_at,
        })
    }
}

impl Realm {
    pub(crate) async fn create_invitation(
        &self,
        target: &Target,
        offer: Offer,
    ) -> Result<Invitation> {
        let (rules, Target { entity, id }) = (self.inviting_rules()?, target);
        let inviter = rules.signed_in()?;
        let transaction = self.begin().await?;
        let session = &transaction.session;
        let record = offer.into_record(target, inviter, session.now)?;
        let permit = rules.require_inviting(entity, *id, &record.methods, record.role);
        transaction.lock_invitations(target, &permit.predicate).await?;
        let (code, hash) = random_code::generate()?;
        if !exec::invitations::insert(session, entity, &record, &hash, &permit.predicate).await? {
            return Err(permit.refusal);
        }
        // Only now, so that a stranger cannot learn how many there are.
        if exec::invitations::count_on_row(session, entity, *id).await? > MAX_PER_ROW {
            return Err(Error::limit_exceeded(format!(
                "this row has {MAX_PER_ROW} invitations already; withdraw some, or give one more `uses`"
            )));
        }
        transaction.commit().await?;
        Ok(shown(record, Some(code)))
    }

    /// Those of a row's invitations that the caller could make.
    pub(crate) async fn invitations_on(&self, target: &Target) -> Result<Vec<Invitation>> {
        let (session, Target { entity, id }) = (self.at_one_instant().session, target);
        let policy = self.inviting_rules()?.invitation_policy(entity, *id);
        let records = exec::invitations::on_row(&session, entity, *id, &policy).await?;
        Ok(records.into_iter().map(|record| shown(record, None)).collect())
    }

    /// Tells whether there was such an invitation, which the caller could have made.
    pub(crate) async fn delete_invitation(&self, id: Uuid) -> Result<bool> {
        let rules = self.inviting_rules()?;
        let transaction = self.begin().await?;
        let mut is_deleted = false;
        if let Some(record) = exec::invitations::by_id(&transaction.session, id).await? {
            let target = self.target_of(&record)?;
            let Target { entity, id: row } = &target;
            let permit = rules.invitation_policy(entity, *row).for_methods(&record.methods);
            transaction.lock_invitations(&target, &permit).await?;
            is_deleted =
                exec::invitations::delete(&transaction.session, entity, id, &permit).await?;
        }
        transaction.commit().await?;
        Ok(is_deleted)
    }

    /// Gives the caller's grants for the invitation's methods, or none if it has accepted before.
    pub(crate) async fn redeem_invitation(&self, code: &str) -> Result<Vec<ResultRow>> {
        let invitee = self.inviting_rules()?.signed_in()?;
        let transaction = self.begin().await?;
        let session = &transaction.session;
        let record = exec::invitations::by_code(session, &CodeHash::of(code.trim())).await?;
        let record = record.ok_or_else(unusable)?;
        let (target, inviter) =
            (self.target_of(&record)?, transaction.trusted_as(record.inviter.clone()));
        inviter.hold_if_alive(&target, &record).await?;

        let mut grants = Vec::new();
        if !exec::invitations::has_invitee(session, record.id, invitee).await? {
            // It may have gone while this waited for the lock, and its invitees with it.
            if !exec::invitations::take_use(session, &target.entity, record.id, invitee).await? {
                return Err(unusable());
            }
            inviter.share_as_invited(&target, &record, invitee).await.map_err(|error| {
                if error.code() == Code::Forbidden { would_outlast() } else { error }
            })?;
            for &method in &record.methods {
                grants.extend(transaction.read_grant(&target, invitee, method).await?);
            }
        }
        transaction.commit().await?;
        Ok(grants)
    }

    fn inviting_rules(&self) -> Result<Rules<'_>> {
        self.rules()?.ok_or_else(|| {
            Error::bad_input("an invitation rests on an agent's authority, and the database realm is no agent; call as one, or use `share`")
        })
    }

    fn target_of(&self, record: &InvitationRecord) -> Result<Target> {
        // Only a server with outdated declarations lacks the table.
        let entity = self.app.model.by_table(&record.table).ok_or_else(unusable)?;
        Ok(Target { entity: Arc::clone(entity), id: record.row })
    }

    async fn lock_invitations(&self, target: &Target, permit: &Predicate) -> Result<()> {
        let mut locks = Lock::for_predicate(permit);
        locks.push(Lock::Row(target.entity.table.clone(), target.id));
        self.database().lock(locks).await.map(drop)
    }

    /// Fails unless the caller, which made the invitation, could make it now. Its authority then stays.
    async fn hold_if_alive(&self, target: &Target, record: &InvitationRecord) -> Result<()> {
        let InvitationRecord { methods, role, inviter, .. } = record;
        let rules = self.inviting_rules().map_err(|_| unusable())?;
        let permit = rules.require_inviting(&target.entity, target.id, methods, *role).predicate;
        self.lock_invitations(target, &permit).await?;
        if !self.database().holds(&target.entity, &permit).await? {
            return Err(unusable());
        }
        // The account is not locked, or an invitee could keep it from being disabled.
        let accounts = self.app.model.accounts.as_ref();
        if accounts.is_some_and(|accounts| accounts.agent_type == inviter.agent_type())
            && exec::invitations::is_disabled(&self.session, inviter.id()).await?
        {
            return Err(unusable());
        }
        Ok(())
    }

    /// The caller made the invitation. It shares each method for as long as it may.
    async fn share_as_invited(
        &self,
        target: &Target,
        record: &InvitationRecord,
        invitee: &Agent,
    ) -> Result<()> {
        for &method in &record.methods {
            let held = self.trusted().read_grant(target, invitee, method).await?;
            let held = held.and_then(|row| Role::from_name(row.values?[access::ROLE].as_str()?));
            // `share` would give a higher role the later end too, though nobody has offered that.
            let expires_at = match held {
                Some(role) if role.outranks(record.role) => None,
                _ => Some(self.end_of_authority(target, method).await?),
            };
            let share = Sharing::Share { methods: vec![method], role: record.role, expires_at };
            self.change_sharing(target, invitee, &share).await?;
        }
        Ok(())
    }

    /// Until when the caller may grant a method; null is for good. The rules judge each instant at
    /// which one of its roles on the row or an ancestor ends.
    async fn end_of_authority(&self, target: &Target, method: Method) -> Result<Value> {
        let (rules, Target { entity, id }) = (self.inviting_rules()?, target);
        let lasts = async |end: &Value| {
            let predicate = rules.may_grant_until(entity, *id, method, end.clone());
            self.database().holds(entity, &predicate).await
        };
        if lasts(&Value::Null).await? {
            return Ok(Value::Null);
        }
        for end in self.ends_of_roles(target, rules.signed_in()?).await?.into_iter().rev() {
            if lasts(&Value::DateTime(end)).await? {
                return Ok(Value::DateTime(end));
            }
        }
        Err(unusable())
    }

    async fn ends_of_roles(
        &self,
        Target { entity, id }: &Target,
        agent: &Agent,
    ) -> Result<BTreeSet<DateTime<Utc>>> {
        let model = &self.app.model;
        let paths = Vec::from_iter(model.hierarchy.from(entity).map(|path| path.number));
        let mut rows = vec![*id];
        if !paths.is_empty() {
            rows.extend(exec::ancestors::along(&self.session, *id, &paths).await?);
        }
        let filters = vec![
            Filter::In(access::ROW, rows.into_iter().map(Value::from).collect()),
            Filter::In(access::ROLE, vec![Role::Trunk.name().into()]),
        ];
        let roles = self.read_held(List::White, &Principal::alone(agent), filters).await?;
        Ok(roles.iter().filter_map(|role| role[access::EXPIRES_AT].as_time()).collect())
    }
}
