//! Each field as a value, from which filters, orders, aggregates and increments are made.

use gauze_model::{Entity, FieldType};
use proc_macro2::TokenStream;
use quote::quote;

use super::Field;

pub(super) fn items(entity: &Entity, fields: &[Field<'_>], this: &TokenStream) -> TokenStream {
    let name = &entity.name;
    let filter = format!("A condition on `{name}` rows, for `filter`. Make one from a [`field`].");
    let doc = format!("The fields of a `{name}`, to filter, order, group or increment by.");
    let fields = Vec::from_iter(fields.iter().filter(|field| field.model.ty != FieldType::Json));
    let functions = fields.iter().map(|Field { name, nested_ty, doc, position, model, .. }| {
        let filterable = model.filterable;
        quote! {
            #[doc = #doc]
            pub const fn #name() -> ::gauze::Field<super::#this, #nested_ty, #filterable> {
                ::gauze::Field::new(#position)
            }
        }
    });
    quote! {
        #[doc = #filter]
        pub type Filter = ::gauze::Filter<#this>;

        #[doc = #doc]
        pub mod field { #(#functions)* }
    }
}
