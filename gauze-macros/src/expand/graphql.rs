//! Makes the generated types usable in an app's own async-graphql resolvers.

use proc_macro2::TokenStream;
use quote::quote;

pub(super) fn impls(this: &TokenStream) -> TokenStream {
    let bridge = quote!(::gauze::__private::bridge);
    let filter = |ty: TokenStream, argument: TokenStream| {
        let argument = quote!(#bridge::FilterArgument::#argument);
        input(
            &ty,
            &quote!(#bridge::filter_type::<#this>(#argument)),
            &quote!(#bridge::parse_filter::<#this, _>(given, #argument, Self)),
            &quote!(#bridge::filter_value::<#this>(&self.0)),
        )
    };
    let inputs = [
        filter(quote!(Where), quote!(Where)),
        filter(quote!(WhereIn), quote!(In)),
        filter(quote!(WhereLike), quote!(Like)),
        filter(quote!(WhereBetween), quote!(Between)),
        input(
            &quote!(Order),
            &quote!("[Order]".into()),
            &quote!(#bridge::parse_order::<#this, _>(given, Self)),
            &quote!(#bridge::order_value::<#this>(&self.0)),
        ),
        input(
            &quote!(Attributes),
            &quote!(#bridge::attributes_type::<#this>()),
            &quote!(#bridge::parse_attributes::<#this>(given)),
            &quote!(#bridge::attributes_value::<#this>(self)),
        ),
    ];
    quote! {
        #(#inputs)*

        ::gauze::__output_type!(Row, #this);
    }
}

fn input(
    ty: &TokenStream,
    name: &TokenStream,
    parse: &TokenStream,
    to_value: &TokenStream,
) -> TokenStream {
    quote!(::gauze::__input_type!(#ty, name: #name, parse: |given| #parse, to_value: |self| #to_value);)
}
