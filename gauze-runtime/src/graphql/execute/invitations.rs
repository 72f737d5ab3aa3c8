//! `invite`, `withdraw_invitation` and `invitations`.

use gauze_model::{Method, format_datetime, names::Root};
use serde_json::Value as Json;

use super::{
    Executor, RequestResult, ResponsePosition,
    sharing::{SharingArguments, id},
};
use crate::{
    access::Invitation,
    error::Result,
    graphql::{
        response::{JsonText, list, text},
        schema::names::{INVITATION_TYPE, INVITE},
        selection::Field,
    },
    realm::invitations::Offer,
};

impl<'a> Executor<'a> {
    pub(super) async fn change_invitations(
        &mut self,
        field: &Field<'a>,
        positions: &[ResponsePosition],
    ) -> RequestResult<Vec<Option<JsonText>>> {
        let mut values = Vec::new();
        for position in positions {
            values.push(match self.change_invitation(field).await {
                Ok(value) => Some(value),
                Err(error) => self.fail(error, field, position).map(|()| None)?,
            });
        }
        Ok(values)
    }

    async fn change_invitation(&self, field: &Field<'a>) -> Result<JsonText> {
        let realm = &self.execution.realm;
        self.execution.budget.spend_rows(1)?;
        let arguments = Json::from(self.arguments(Root::Mutation.name(), &field.first.node)?);
        if field.name() != INVITE {
            return Ok(text(&realm.delete_invitation(id(&arguments["id"])?).await?));
        }
        let SharingArguments { target, methods, role, expires_at } =
            SharingArguments::read(&realm.app().model, &arguments)?;
        let offer = Offer {
            methods: methods.unwrap_or_else(|| vec![Method::Read]),
            role,
            uses: arguments["uses"].as_i64().unwrap_or(1),
            expires_at: expires_at.and_then(|given| given.as_time()),
        };
        self.invitation(field, &realm.create_invitation(&target, offer).await?)
    }

    /// The answer is the same in every position, so it is found once.
    pub(super) async fn invitations(
        &mut self,
        field: &Field<'a>,
        positions: &[ResponsePosition],
    ) -> RequestResult<Vec<Option<JsonText>>> {
        let realm = &self.execution.realm;
        let arguments = self.arguments(Root::Query.name(), &field.first.node);
        let read = async {
            let target = SharingArguments::read(&realm.app().model, &arguments?.into())?.target;
            realm.invitations_on(&target).await
        };
        let values = match read.await {
            Ok(found) => {
                self.execution.budget.spend_rows(positions.len() * found.len().max(1))?;
                let written = || found.iter().map(|it| self.invitation(field, it));
                self.each(positions, || written().collect::<Result<Vec<_>>>().map(list))?
            }
            Err(error) => self.fail_everywhere(&error, field, positions)?,
        };
        Ok(values.into_iter().map(Some).collect())
    }

    fn invitation(&self, field: &Field<'a>, invitation: &Invitation) -> Result<JsonText> {
        let fields = self.subfields(INVITATION_TYPE, field);
        self.scalar_object(INVITATION_TYPE, &fields, |name| match name {
            "id" => text(&invitation.id),
            "code" => text(&invitation.code),
            "table" => text(&invitation.table),
            "row" => text(&invitation.row),
            "methods" => list(invitation.methods.iter().map(|method| text(method.as_str()))),
            "role" => text(invitation.role.as_str()),
            "uses_left" => text(&invitation.uses_left),
            _ => text(&format_datetime(&invitation.expires_at)),
        })
    }
}
