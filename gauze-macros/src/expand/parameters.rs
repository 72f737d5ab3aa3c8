//! The filters and the order. Each has a setter for just the fields that it fits.

use gauze_model::Entity;
use proc_macro2::TokenStream;
use quote::quote;

use super::{Field, into_value};

pub(super) fn items(entity: &Entity, fields: &[Field<'_>]) -> TokenStream {
    let name = &entity.name;
    let filterable = || fields.iter().filter(|field| field.model.filterable);
    let condition = |field: &Field<'_>, parameters: TokenStream, test: TokenStream| {
        let position = field.position;
        setter(
            field,
            &parameters,
            &quote!(::gauze::__private::Condition { field: #position, test: ::gauze::__private::Test::#test }),
        )
    };

    let equals = filterable().map(|field| {
        let (ty, value) = field.parameter(&quote!(value), !field.model.required);
        let value = into_value(&value);
        condition(field, quote!(value: #ty), quote!(Is(#value)))
    });
    let lists = filterable().map(|field| {
        let (ty, value) = field.parameter(&quote!(value), !field.model.required);
        let value = into_value(&value);
        condition(
            field,
            quote!(values: impl IntoIterator<Item = #ty>),
            quote!(In(values.into_iter().map(|value| #value).collect())),
        )
    });
    let patterns = filterable().filter(|field| field.model.ty.is_text()).map(|field| {
        condition(field, quote!(pattern: impl Into<String>), quote!(Like(pattern.into())))
    });
    let ranges = filterable().map(|field| {
        let [(ty, low), (_, high)] =
            [quote!(low), quote!(high)].map(|bound| field.parameter(&bound, true));
        let (low, high) = (into_value(&low), into_value(&high));
        condition(field, quote!(low: #ty, high: #ty), quote!(Between(#low, #high)))
    });
    let keys = filterable().map(|field @ Field { position, .. }| {
        setter(
            field,
            &quote!(sort: ::gauze::Sort),
            &quote!(::gauze::__private::sort_key(#position, sort)),
        )
    });

    let conditions = [quote!(Condition), quote!(Conditions), quote!(into_conditions)];
    [
        list(quote!(Where), &format!("Fields of a `{name}` that must equal a value, for `where_eq`."), &conditions, equals),
        list(quote!(WhereIn), &format!("Fields of a `{name}`, each with a list, for `where_in` and `where_not_in`."), &conditions, lists),
        list(quote!(WhereLike), &format!("Text fields of a `{name}`, each with a pattern, for `where_like` and `where_ilike`."), &conditions, patterns),
        list(quote!(WhereBetween), &format!("Fields of a `{name}`, each with a range, for `where_between`."), &conditions, ranges),
        list(quote!(Order), &format!("Fields of a `{name}` to sort by, in the order of the calls."), &[quote!(SortKey), quote!(Keys), quote!(into_keys)], keys),
    ]
    .into_iter()
    .collect()
}

fn setter(
    Field { setter, doc, .. }: &Field<'_>,
    parameters: &TokenStream,
    item: &TokenStream,
) -> TokenStream {
    quote! {
        #[doc = #doc]
        #[must_use]
        pub fn #setter(mut self, #parameters) -> Self {
            self.0.push(#item);
            self
        }
    }
}

/// A type that collects an item from each call of a setter, and gives them up through a trait.
fn list(
    name: TokenStream,
    doc: &str,
    [item, source, method]: &[TokenStream; 3],
    setters: impl Iterator<Item = TokenStream>,
) -> TokenStream {
    quote! {
        #[doc = #doc]
        #[derive(Clone, Debug, Default)]
        pub struct #name(Vec<::gauze::__private::#item>);

        impl #name {
            /// Names no field yet.
            #[must_use]
            pub fn new() -> Self {
                Self(Vec::new())
            }

            #(#setters)*
        }

        impl ::gauze::__private::#source for #name {
            fn #method(self) -> Vec<::gauze::__private::#item> {
                self.0
            }
        }
    }
}
