//! The entities that every app has: the two access lists and the relationships.

use crate::{CREATED_AT, Entity, EntityKind, Field, FieldType, List};

/// The positions of an access row's fields.
pub mod access {
    /// Always `system`.
    pub const REALM: usize = 4;
    /// Root, trunk or leaf.
    pub const ROLE: usize = 5;
    /// The holder's type.
    pub const AGENT_TYPE: usize = 6;
    /// The holder's id.
    pub const AGENT_ID: usize = 7;
    /// The target's table.
    pub const TABLE: usize = 8;
    /// The target's row, or null.
    pub const ROW: usize = 9;
    /// The target's method.
    pub const METHOD: usize = 10;
    /// From when the row counts as absent, or null.
    pub const EXPIRES_AT: usize = 11;
    /// The type of the agent that made the row or last changed it, or null.
    pub const GRANTED_BY_TYPE: usize = 12;
    /// Its id.
    pub const GRANTED_BY_ID: usize = 13;
}

/// The positions of a relationship row's fields.
pub mod edge {
    /// The table of the row that points.
    pub const FROM_TABLE: usize = 4;
    /// Its id.
    pub const FROM_ID: usize = 5;
    /// The table of the row pointed to.
    pub const TO_TABLE: usize = 6;
    /// Its id.
    pub const TO_ID: usize = 7;
}

/// The one realm that access rows govern.
pub const SYSTEM_REALM: &str = "system";

/// The whitelist, the blacklist and the relationships.
pub fn all() -> [Entity; 3] {
    [access_list(List::White), access_list(List::Black), relationship()]
}

/// The entity of one access list.
pub fn access_list(list: List) -> Entity {
    let description = match list {
        List::White => {
            "A grant: gives an agent a role on one private method of a row, or of a whole table."
        }
        List::Black => {
            "A block: as a leaf, keeps an agent from one public method of a row, or of a whole table. Root and trunk rows block nothing and manage the list."
        }
    };
    let mut entity = build(
        list.name(),
        EntityKind::Access(list),
        description,
        &[
            ("realm", FieldType::String, "Always `system`."),
            ("agent_role", FieldType::String, "`root`, `trunk` or `leaf`."),
            (
                "agent_type",
                FieldType::String,
                "The type of the agent that holds this row or, in the whitelist, the table of a group.",
            ),
            ("agent_id", FieldType::Uuid, "The id of the agent that holds this row."),
            ("entity_type", FieldType::String, "The table of the target."),
            (
                "entity_id",
                FieldType::Uuid,
                "The id of the target's row, or null for the whole table.",
            ),
            (
                "method",
                FieldType::String,
                "`create`, `read`, `update`, `delete` or `count`; or, in the whitelist and on a group, `member`.",
            ),
            (
                "expires_at",
                FieldType::DateTime,
                "From this instant the row counts as absent. Null for never.",
            ),
            (
                "granted_by_type",
                FieldType::String,
                "The type of the agent that made the row, or last changed it. The system realm sets it.",
            ),
            (
                "granted_by_id",
                FieldType::Uuid,
                "The id of the agent that made the row, or last changed it. The system realm sets it.",
            ),
        ],
    );
    for field in [access::ROW, access::EXPIRES_AT, access::GRANTED_BY_TYPE, access::GRANTED_BY_ID] {
        entity.fields[field].required = false;
    }
    entity
}

/// The entity of the edges.
pub fn relationship() -> Entity {
    build(
        "relationship",
        EntityKind::Relationship,
        "A directed edge from one row to another.",
        &[
            ("from_type", FieldType::String, "The table of the row that points."),
            ("from_id", FieldType::Uuid, "The id of the row that points."),
            ("to_type", FieldType::String, "The table of the row pointed to."),
            ("to_id", FieldType::Uuid, "The id of the row pointed to."),
        ],
    )
}

fn build(
    name: &str,
    kind: EntityKind,
    description: &str,
    fields: &[(&str, FieldType, &str)],
) -> Entity {
    let prefix = format!("gauze__{name}__");
    let mut entity = Entity::new(name, kind, format!("gauze__{name}"), prefix.clone());
    entity.description = Some(description.to_owned());
    entity.default_order = CREATED_AT;
    entity.fields.extend(fields.iter().map(|(name, ty, description)| Field {
        description: Some((*description).to_owned()),
        required: true,
        filterable: true,
        ..Field::new(format!("{prefix}{name}"), ty.clone())
    }));
    entity
}
