//! The macros of Gauze. Use them through `gauze-runtime`, which re-exports them.
//!
//! Both ways of declaring go through `gauze-model`'s one validator, and then through `expand`.

mod derive;
mod expand;
mod file;

use proc_macro::TokenStream;
use syn::{DeriveInput, LitStr, parse_macro_input};

/// Declares an entity by a struct, which must stand at the level of a module.
///
/// Beside `struct InvoiceLine` it emits a module `invoice_line`, with the operations `create`, `read`,
/// `count`, `update` and `delete`, their parameter types, the `Row` that they return, and a sea-orm
/// model in `orm`. Doc comments become descriptions.
///
/// A field's Rust type gives its type, and it is required unless it is an `Option`:
///
/// | Rust | type |
/// |---|---|
/// | `String` | `string`, or with `#[gauze(text)]`, `text` |
/// | `i32`, `i64`, `f64`, `bool` | `int`, `bigint`, `float`, `boolean` |
/// | `gauze::Decimal`, `Uuid`, `DateTime`, `Date`, `Json` | `decimal`, `uuid`, `datetime`, `date`, `json` |
/// | an enum that derives `gauze::Enum` | `enum` |
/// | `gauze::Ref<Board>`, or `Ref<Self>` | `reference`, to that entity |
///
/// `#[gauze(…)]` takes the words of `entities.toml`:
///
/// - on the struct: `table`, `field_prefix`, `default_order`, `default_order_direction`,
///   `description`, `group`, `owner`, `holders_visible`, `renamed_from`, `relationships(Comment, …)`, and each method, as `create = "public"` or
///   `read(privacy = "private", agent_types("staff"))`; also `name` and `module`, to name the entity
///   or its module other than after the struct
/// - on a field: `indexed`, `filterable`, `unique`, `default`, `min`, `max`, `min_length`,
///   `max_length`, `scale`, `agent_types("staff")`, `description`, `renamed_from`, `creator`,
///   `immutable`; also `name`
/// - on a `Ref`: `on_delete`, `reverse`, `confine`, and `inherit` or `inherit(create = "read", …)`
#[proc_macro_derive(Entity, attributes(gauze))]
pub fn derive_entity(input: TokenStream) -> TokenStream {
    derive::entity(&parse_macro_input!(input as DeriveInput)).into()
}

/// Makes an enum of unit variants the type of an `enum` field.
///
/// A variant `InReview` is spelled `in_review`, unless it has `#[gauze(name = "…")]`. The enum must
/// also be `Clone`, `Debug` and `PartialEq`.
#[proc_macro_derive(Enum, attributes(gauze))]
pub fn derive_enum(input: TokenStream) -> TokenStream {
    derive::enumeration(&parse_macro_input!(input as DeriveInput)).into()
}

/// Declares the entities of a TOML file, whose path is taken from the crate's `Cargo.toml`.
///
/// It emits, for each entity, the struct that `#[derive(Entity)]` would have been put on and all that
/// it would have emitted; an `enum` field's type is in the entity's module, under `enums`. It also
/// emits `fn app() -> gauze::AppBuilder`, which holds them all. The crate is rebuilt when the file changes.
#[proc_macro]
pub fn entities(input: TokenStream) -> TokenStream {
    file::entities(&parse_macro_input!(input as LitStr)).into()
}

#[doc(hidden)]
#[proc_macro]
pub fn built_in_entities(_: TokenStream) -> TokenStream {
    file::built_in().into()
}

#[cfg(test)]
mod tests;
