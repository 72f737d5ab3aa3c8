//! From a field's Rust type to its declared type. A macro sees names only, so this goes by the last one.

use gauze_model::FieldType;
use syn::{GenericArgument, PathArguments, PathSegment, Type};

pub(super) struct Reading<'a> {
    /// The type inside any `Option`.
    pub inner: &'a Type,
    pub required: bool,
    /// The `E` of a `Ref<E>`.
    pub target: Option<&'a Type>,
    /// The declared type, or what to use in its place. An unknown name is taken for an enum.
    pub ty: Result<FieldType, &'static str>,
}

pub(super) fn last_segment(ty: &Type) -> Option<&PathSegment> {
    match ty {
        Type::Path(path) => path.path.segments.last(),
        Type::Group(group) => last_segment(&group.elem),
        Type::Paren(paren) => last_segment(&paren.elem),
        _ => None,
    }
}

/// The `T` of a `wrapper<T>`.
fn inside<'a>(wrapper: &str, ty: &'a Type) -> Option<&'a Type> {
    let PathArguments::AngleBracketed(arguments) =
        &last_segment(ty).filter(|segment| segment.ident == wrapper)?.arguments
    else {
        return None;
    };
    match arguments.args.first()? {
        GenericArgument::Type(inner) => Some(inner),
        _ => None,
    }
}

pub(super) fn read(ty: &Type) -> Reading<'_> {
    let optional = inside("Option", ty);
    let inner = optional.unwrap_or(ty);
    let name = last_segment(inner).map(|segment| segment.ident.to_string());
    let target = inside("Ref", inner);
    let ty = match name.as_deref() {
        _ if target.is_some() => Ok(FieldType::Uuid),
        Some("String") => Ok(FieldType::String),
        Some("i32") => Ok(FieldType::Int),
        Some("i64") => Ok(FieldType::BigInt),
        Some("f64") => Ok(FieldType::Float),
        Some("bool") => Ok(FieldType::Boolean),
        Some("Decimal") => Ok(FieldType::Decimal { scale: 0 }),
        Some("Uuid") => Ok(FieldType::Uuid),
        Some("DateTime" | "DateTimeUtc") => Ok(FieldType::DateTime),
        Some("Date" | "NaiveDate") => Ok(FieldType::Date),
        Some("Json" | "Value") => Ok(FieldType::Json),
        Some("i8" | "i16" | "u8" | "u16") => Err("use `i32`, with `min` and `max`"),
        Some("u32" | "u64" | "usize" | "isize" | "i128" | "u128") => {
            Err("use `i64`, with `min` and `max`")
        }
        Some("f32") => Err("use `f64`"),
        Some("NaiveDateTime" | "SystemTime") => Err("use `gauze::DateTime`"),
        Some("char" | "Box" | "Cow") => Err("use `String`"),
        Some("Option") => Err("use a single `Option`"),
        Some("Vec" | "HashMap" | "BTreeMap" | "HashSet" | "BTreeSet") => {
            Err("use `gauze::Json`, or another entity with a `gauze::Ref` to this one")
        }
        Some(_) => Ok(FieldType::Enum(Vec::new())),
        None => Err(
            "use an owned type: `String`, a number, `bool`, or gauze's `Decimal`, `Uuid`, `DateTime`, `Date` or `Json`",
        ),
    };
    Reading { inner, required: optional.is_none(), target, ty }
}
