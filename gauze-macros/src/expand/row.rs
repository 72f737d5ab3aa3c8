//! The types that hold a row's values: `Row`, `Attributes` and `Required`.

use gauze_model::{DELETED_AT, Entity, MANAGED_FIELDS};
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};

use super::{Field, Input, into_value, optional};

pub(super) fn items(entity: &Entity, fields: &[Field<'_>], this: &TokenStream) -> TokenStream {
    [row(entity, fields, this), attributes(entity, fields), required(entity, fields, this)]
        .into_iter()
        .collect()
}

fn row(entity: &Entity, fields: &[Field<'_>], this: &TokenStream) -> TokenStream {
    let doc =
        format!("A stored `{}`. A field that is closed to the caller is `None`.", entity.name);
    let names: Vec<_> = fields.iter().map(|field| &field.name).collect();
    let definitions = fields.iter().map(|Field { name, ty, doc, model, .. }| {
        let ty = optional(ty.clone(), !model.required || model.agent_types.is_some());
        quote!(#[doc = #doc] pub #name: #ty)
    });
    let id = names[gauze_model::ID];
    quote! {
        #[doc = #doc]
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub struct Row { #(#definitions),* }

        impl From<&Row> for ::gauze::Ref<#this> {
            fn from(row: &Row) -> Self {
                Self::new(row.#id)
            }
        }

        impl ::gauze::__private::Row for Row {
            fn from_values(values: Vec<::gauze::__private::Value>) -> Option<Self> {
                let mut values = values.into_iter();
                Some(Self { #(#names: ::gauze::__private::FieldValue::from_value(values.next()?)?),* })
            }

            fn into_values(self) -> Vec<::gauze::__private::Value> {
                vec![#(::gauze::__private::FieldValue::into_value(self.#names)),*]
            }
        }
    }
}

fn attributes(entity: &Entity, fields: &[Field<'_>]) -> TokenStream {
    let doc = format!(
        "Values to write to a `{}`. `None` leaves a field alone, and `Some(None)` makes it null.",
        entity.name
    );
    let writable = || fields.iter().filter(|field| field.position != DELETED_AT);
    let note = |field: &Field<'_>| match field.position {
        gauze_model::ID => "Only a create takes it.",
        position if position < MANAGED_FIELDS.len() => {
            "Only a create in the database realm takes it."
        }
        _ => "",
    };
    let definitions = writable().map(|field @ Field { name, ty, doc, model, .. }| {
        let (ty, note) = (optional(ty.clone(), !model.required), note(field));
        quote!(#[doc = #doc] #[doc = #note] pub #name: Option<#ty>)
    });
    let setters = writable().map(|field @ Field { name, setter, doc, model, .. }| {
        let ((ty, value), note) = (field.parameter(&quote!(value), !model.required), note(field));
        quote! {
            #[doc = #doc]
            #[doc = #note]
            #[must_use]
            pub fn #setter(mut self, value: #ty) -> Self {
                self.#name = Some(#value);
                self
            }
        }
    });
    let reads = writable().map(|Field { name, position, model, .. }| {
        let field = &model.name;
        // A row that was read and is sent back may have these null, though they are required.
        let ignores_null =
            *position < MANAGED_FIELDS.len() || (model.required && model.agent_types.is_some());
        quote!(#name: ::gauze::__private::attribute(&mut values, #position, #field, #ignores_null)?)
    });
    let writes = fields.iter().map(|Field { name, position, .. }| match *position {
        DELETED_AT => quote!(None),
        _ => quote!(self.#name.map(::gauze::__private::FieldValue::into_value)),
    });
    quote! {
        #[doc = #doc]
        #[derive(Clone, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct Attributes { #(#definitions),* }

        impl Attributes {
            /// Sets no field yet.
            #[must_use]
            pub fn new() -> Self {
                <Self as Default>::default()
            }

            #(#setters)*
        }

        impl ::gauze::__private::Attributes for Attributes {
            fn from_values(mut values: ::gauze::__private::Values) -> ::gauze::Result<Self> {
                Ok(Self { #(#reads),* })
            }

            fn into_values(self) -> ::gauze::__private::Values {
                vec![#(#writes),*]
            }
        }
    }
}

fn required(entity: &Entity, fields: &[Field<'_>], this: &TokenStream) -> TokenStream {
    let doc = format!(
        "The least that a new `{}` needs. Give more with [`Create::attributes`](::gauze::Create::attributes).",
        entity.name
    );
    let is_needed = |field: &Field<'_>| {
        field.position >= MANAGED_FIELDS.len()
            && field.model.required
            && field.model.default.is_none()
            && !field.model.creator
    };
    let definitions = fields
        .iter()
        .filter(|field| is_needed(field))
        .map(|Field { name, ty, doc, .. }| quote!(#[doc = #doc] pub #name: #ty));
    let values = fields.iter().map(|field @ Field { name, .. }| {
        let value = into_value(&quote!(_required.#name));
        if is_needed(field) { quote!(Some(#value)) } else { quote!(None) }
    });
    quote! {
        #[doc = #doc]
        #[derive(Clone, Debug, PartialEq)]
        pub struct Required { #(#definitions),* }

        impl From<Required> for ::gauze::New<#this> {
            fn from(_required: Required) -> Self {
                Self::from_values(vec![#(#values),*])
            }
        }
    }
}

/// Also holds each field of the struct to the very type that its name was taken for.
pub(super) fn from_struct(Input { entity, ident, declared, .. }: &Input<'_>) -> TokenStream {
    let new = quote!(_new);
    let managed = MANAGED_FIELDS.map(|_| quote!(::core::option::Option::None));
    let values = entity.declared_fields().zip(declared).map(|((_, field), declared)| {
        let (name, ty) = (&declared.ident, declared.rust_type(&field.ty));
        let value = quote_spanned!(name.span()=> #new.#name);
        let value = if field.required { quote!(::core::option::Option::Some(#value)) } else { value };
        quote!(::core::option::Option::<#ty>::map(#value, ::gauze::__private::FieldValue::into_value))
    });
    quote! {
        #[automatically_derived]
        impl ::core::convert::From<#ident> for ::gauze::New<#ident> {
            fn from(#new: #ident) -> Self {
                Self::from_values(::std::vec![#(#managed,)* #(#values),*])
            }
        }
    }
}
