//! `#[derive(Enum)]`.

use gauze_model::{names::is_graphql_name, quoted};
use heck::ToSnakeCase;
use proc_macro2::TokenStream;
use quote::quote;
use syn::{Data, DeriveInput, Fields, Ident, ext::IdentExt};

use super::{attr::Context, keep_known};
use crate::expand;

pub(crate) fn enumeration(input: &DeriveInput) -> TokenStream {
    let mut context = Context::default();
    let mut options = context.options(&input.attrs);
    keep_known(&mut context, &mut options, &[], "an enum");
    let variants = match &input.data {
        Data::Enum(data) if !data.variants.is_empty() && input.generics.params.is_empty() => {
            &data.variants
        }
        _ => {
            context.error(
                &input.ident,
                "`gauze::Enum` is for an enum of unit variants",
                "write `enum Status { Draft, Live }`",
            );
            return context.into_errors();
        }
    };

    let mut values: Vec<(Ident, String)> = Vec::new();
    for variant in variants {
        let mut options = context.options(&variant.attrs);
        let given = context.take_text(&mut options, "name");
        keep_known(&mut context, &mut options, &["name"], "a variant");
        let (value, span) = given.unwrap_or_else(|| {
            (variant.ident.unraw().to_string().to_snake_case(), context.place(&variant.ident))
        });
        if !matches!(variant.fields, Fields::Unit) {
            context.error(
                &variant.fields,
                "a value of an enum field holds no data",
                "move the data to a field of the entity",
            );
        } else if !is_graphql_name(&value) || ["true", "false", "null"].contains(&value.as_str()) {
            context.report.error(
                &span,
                format!("{} cannot be an enum value in GraphQL", quoted(&value)),
                "give it another with `#[gauze(name = \"…\")]`",
            );
        } else if values.iter().any(|(_, earlier)| *earlier == value) {
            context.report.error(
                &span,
                format!("two variants are spelled {}", quoted(&value)),
                "give one another with `#[gauze(name = \"…\")]`",
            );
        }
        values.push((variant.ident.clone(), value));
    }
    // After a mistake the impl is there for the entities that use the enum, and must leave no echo.
    let holds_data = variants.iter().any(|variant| !matches!(variant.fields, Fields::Unit));
    let implementation = expand::enum_impl(&input.ident, &values, !holds_data);
    let errors = context.into_errors();
    quote!(#errors #implementation)
}
