//! The fields and the type of invitations.

use gauze_model::names::{Root, TypeName};

use super::{
    generator::{Fields, Generator, described, field, with_arguments, with_default},
    names::{ACCEPT_INVITATION, INVITATION_TYPE, INVITATIONS, INVITE, WITHDRAW_INVITATION},
    types::TypeKind,
};

impl Generator<'_> {
    pub(super) fn invitations(&mut self, queries: &mut Fields, mutations: &mut Fields) {
        let fields = [
            field("id", "ID!", "What it is withdrawn by."),
            field("code", "String", "What it is accepted by. Only `invite` shows it."),
            field("table", "String!", "The table of the row that it shares."),
            field("row", "ID!", "That row's id."),
            field("methods", "[String!]!", "The methods that it grants."),
            field("role", "String!", "The role that it grants them in."),
            field("uses_left", "Int!", "How many more agents can accept it."),
            field(
                "expires_at",
                "DateTime!",
                "When the code ends. The grants that it has made stay.",
            ),
        ];
        let invitation = self.add_optional(
            INVITATION_TYPE.to_owned(),
            "A share that waits for whoever brings its code.",
            TypeKind::Object(fields.into()),
        );
        let grants = format!("[{}!]", TypeName::Row(Root::Mutation).of("whitelist"));
        let target = || described("target", "Target!", "The row, by its table and its id.");
        let writes = [
            with_arguments(
                field(
                    INVITE,
                    &invitation,
                    "Makes an invitation. It takes what the same `share` would.",
                ),
                [
                    target(),
                    with_default(
                        r#"["read"]"#,
                        described(
                            "methods",
                            "[String!]!",
                            "The methods to grant. On a group, `member` adds a member.",
                        ),
                    ),
                    with_default(
                        r#""leaf""#,
                        described(
                            "role",
                            "String!",
                            "`leaf`, or `trunk` to let the agent share the row too.",
                        ),
                    ),
                    with_default("1", described("uses", "Int!", "How many agents can accept it.")),
                    described("expires_at", "DateTime", "When the code ends. Default: in 7 days."),
                ],
            ),
            with_arguments(
                field(
                    ACCEPT_INVITATION,
                    &grants,
                    "Has the inviter share the row with the caller, and returns the grants. A repeat grants nothing, and returns none.",
                ),
                [described("code", "String!", "The invitation's code.")],
            ),
            with_arguments(
                field(
                    WITHDRAW_INVITATION,
                    "Boolean!",
                    "Deletes an invitation that the caller could have made, and tells whether there was one.",
                ),
                [described("id", "ID!", "The invitation's id.")],
            ),
        ];
        let reads = [with_arguments(
            field(
                INVITATIONS,
                &format!("[{invitation}!]"),
                "Those of a row's invitations that the caller could make, oldest first.",
            ),
            [target()],
        )];
        let is_free = |(name, _): &(String, _)| !self.taken.operations.contains(name);
        mutations.extend(writes.into_iter().filter(is_free));
        queries.extend(reads.into_iter().filter(is_free));
    }
}
