//! The fields and types of sharing.

use gauze_model::names::{Root, TypeName};

use super::{
    generator::{Fields, Generator, described, field, with_arguments, with_default},
    names::{ACCESS_TYPE, ANCESTOR_TYPE, EXPLAIN, EXPLANATION_TYPE, SHARE, TRANSFER, UNSHARE},
    types::TypeKind,
};
use crate::{access::Reason, realm::RealmKind};

impl Generator<'_> {
    pub(super) fn sharing(&mut self, queries: &mut Fields, mutations: &mut Fields) {
        self.sharing_types();
        let grants = format!("[{}!]", TypeName::Row(Root::Mutation).of("whitelist"));
        let target = || described("target", "Target!", "The row, by its table and its id.");
        mutations.extend([
            with_arguments(
                field(SHARE, &grants, "Grants a row, and returns the grants. It only adds: a grant that is there keeps a higher role and a later expiry."),
                [
                    target(),
                    described("with", "Agent!", "The agent or the group that gets it."),
                    with_default(r#"["read"]"#, described("methods", "[String!]!", "The methods to grant. On a group, `member` adds a member.")),
                    with_default(r#""leaf""#, described("role", "String!", "`leaf`, or `trunk` to let the agent share the row too.")),
                    described("expires_at", "DateTime", "When the grants end; null for never. Left out, a grant that is there keeps its own."),
                ],
            ),
            with_arguments(
                field(UNSHARE, &grants, "Revokes grants on a row, and returns them."),
                [
                    target(),
                    described("with", "Agent!", "The agent or the group that loses it."),
                    described("methods", "[String!]", "The methods to revoke. Default: each one that the caller may."),
                    described("below", "Boolean", "Whether to revoke the agent's trunk and leaf rows on the row's descendants too, where the caller may."),
                ],
            ),
        ]);
        if self.realm == RealmKind::System {
            mutations.extend([with_arguments(
                field(TRANSFER, &grants, "Makes another agent the owner of a row, and returns its grants. The caller keeps none."),
                [target(), described("to", "Agent!", "The new owner, which is not a group.")],
            )]);
        }
        queries.extend([with_arguments(
            field(EXPLAIN, &format!("{EXPLANATION_TYPE}!"), "Says why an agent may use a method, or may not."),
            [
                described("table", "String!", "The table of a declared entity."),
                described("id", "ID", "The row. Left out, the question is about the table."),
                described("method", "String!", "The method. With an `id`, `create` means linking to the row."),
                described("agent", "Agent", "Whom the question is about. The database realm needs it; in the system realm it can only be the caller."),
            ],
        )]);
    }

    fn sharing_types(&mut self) {
        let agent = [
            described(
                "type",
                "String!",
                "An agent type, the table of a group, or `*` for everyone.",
            ),
            described("id", "ID", "The id of the agent or the group. Only `*` needs none."),
        ];
        self.add("Agent", "An agent, or a group.", TypeKind::Input(agent.into()));
        let target = [
            described("table", "String!", "The table of a declared entity."),
            described("id", "ID!", "The row's id."),
        ];
        self.add("Target", "One row.", TypeKind::Input(target.into()));
        let explanation = [
            field("allowed", "Boolean!", "Whether the agent may use the method."),
            field("reason", "Reason!", "What decides that."),
            field(
                "groups",
                "[ID!]!",
                "The groups that the longest-lasting grant comes through, from the agent outwards.",
            ),
            field(
                "expires_at",
                "DateTime",
                "The earliest expiry along that chain, or the end of the block.",
            ),
            field(
                "through",
                &self.optional(ANCESTOR_TYPE.to_owned()),
                "For `INHERITED`, the ancestor whose grant lasts longest and, of those, the nearest. Null if the caller may not read it, or a gate hides the way there.",
            ),
        ];
        let ancestor = [
            field("table", "String!", "The table of its entity."),
            field("id", "ID!", "The row's id."),
        ];
        self.add_optional(
            ANCESTOR_TYPE.to_owned(),
            "A row that another inherits access from.",
            TypeKind::Object(ancestor.into()),
        );
        self.add(
            EXPLANATION_TYPE,
            "Why an agent may use a method, or may not.",
            TypeKind::Object(explanation.into()),
        );
        self.add(
            "Reason",
            "What decides an explanation.",
            TypeKind::Enum(Reason::ALL.map(Reason::as_str).map(str::to_owned).into()),
        );
        if self.realm == RealmKind::System {
            let access = [
                field("read", "Boolean!", "Whether it may read the row."),
                field("count", "Boolean!", "Whether its counts take the row in."),
                field("update", "Boolean!", "Whether it may update the row, at least by its id."),
                field("delete", "Boolean!", "Whether it may delete the row, at least by its id."),
                field("link", "Boolean!", "Whether it may make edges to and from the row."),
                field(
                    "manage",
                    "[String!]!",
                    "The methods that it may grant on the row or, where they are public, block.",
                ),
            ];
            self.add(
                ACCESS_TYPE,
                "What the caller may do with a row.",
                TypeKind::Object(access.into()),
            );
        }
    }
}
