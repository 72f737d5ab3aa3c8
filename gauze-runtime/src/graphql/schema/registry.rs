//! The schema as async-graphql holds it.
//!
//! This uses async-graphql's hidden `registry` API, which is why its version is pinned.

use std::{borrow::Cow, cell::RefCell};

use async_graphql::{
    ContainerType, Context, ContextSelectionSet, EmptySubscription, ObjectType, OutputType,
    Positioned, Request, Response, Schema, ServerResult, Value,
    parser::types::{ExecutableDocument, Field},
    registry::{MetaEnumValue, MetaField, MetaInputValue, MetaType, Registry},
    resolver_utils::resolve_container,
};
use gauze_model::names::Root;
use indexmap::IndexMap;

use super::{
    names::SUBSCRIPTION_TYPE,
    resolvers::Resolvers,
    types::{FieldDef, InputDef, TypeDef, TypeKind, Types, parse_type},
};

thread_local! {
    /// async-graphql asks for types through static methods, which take no state. So the registry is
    /// passed in and out through this.
    static PENDING_REGISTRY: RefCell<Registry> = RefCell::default();
}

/// Validates documents, and runs introspection and the app's own resolvers.
pub(crate) struct Engine(Schema<RootObject<false>, RootObject<true>, EmptySubscription>);

impl Engine {
    /// Also gives every type that the schema came to have.
    pub fn new(mut generated: Types, resolvers: Resolvers) -> (Self, Types) {
        let engine = Self::build(&generated, resolvers, str::to_owned);
        let describe = |(name, meta): (String, MetaType)| match generated.0.remove(&name) {
            // async-graphql has no place for what an absent variable would do to an input.
            Some(input @ TypeDef { kind: TypeKind::Input(_), .. }) => (name, input),
            _ => (name, TypeDef { description: None, kind: kind_of(meta) }),
        };
        (engine, Types(PENDING_REGISTRY.take().types.into_iter().map(describe).collect()))
    }

    pub fn sdl(generated: Types, resolvers: Resolvers) -> String {
        // async-graphql writes descriptions between triple quotes as they are.
        let engine = Self::build(&generated, resolvers, |description| {
            description.replace(r#"""""#, r#"\""""#)
        });
        PENDING_REGISTRY.take();
        engine.0.sdl()
    }

    fn build(generated: &Types, resolvers: Resolvers, escape: fn(&str) -> String) -> Self {
        let subscription_type = generated.kind(SUBSCRIPTION_TYPE).map(|_| SUBSCRIPTION_TYPE.into());
        let mut registry = Registry { subscription_type, ..Registry::default() };
        registry.types.extend(
            generated.0.iter().map(|(name, ty)| (name.clone(), meta_type(name, ty, escape))),
        );
        for own in &resolvers.types {
            own.add_to(&mut registry);
        }
        PENDING_REGISTRY.set(registry);
        let builder =
            Schema::build(RootObject(resolvers.clone()), RootObject(resolvers), EmptySubscription);
        // Documents are bounded before async-graphql sees them.
        Self(
            builder
                .limit_recursive_depth(usize::MAX)
                .register_output_type::<RegistrySnapshot>()
                .finish(),
        )
    }

    pub async fn execute(&self, document: ExecutableDocument, mut request: Request) -> Response {
        request.set_parsed_query(document);
        self.0.execute(request).await
    }
}

/// `Query`, or `Mutation`. Only the app's own fields are ever resolved through it.
struct RootObject<const MUTATION: bool>(Resolvers);

impl<const MUTATION: bool> RootObject<MUTATION> {
    const ROOT: Root = if MUTATION { Root::Mutation } else { Root::Query };
}

impl<const MUTATION: bool> OutputType for RootObject<MUTATION> {
    fn type_name() -> Cow<'static, str> {
        Self::ROOT.name().into()
    }

    fn create_type_info(registry: &mut Registry) -> String {
        let handed = PENDING_REGISTRY.take();
        for (name, ty) in handed.types {
            registry.types.entry(name).or_insert(ty);
        }
        registry.implements.extend(handed.implements);
        // async-graphql only validates and describes subscriptions, so it needs no object for them.
        if let Some(name) = handed.subscription_type {
            registry.subscription_type = Some(name);
        }
        Self::qualified_type_name()
    }

    async fn resolve(
        &self,
        context: &ContextSelectionSet<'_>,
        _: &Positioned<Field>,
    ) -> ServerResult<Value> {
        resolve_container(context, self).await
    }
}

impl<const MUTATION: bool> ContainerType for RootObject<MUTATION> {
    async fn resolve_field(&self, context: &Context<'_>) -> ServerResult<Option<Value>> {
        match self.0.get(Self::ROOT, &context.item.node.name.node) {
            Some(object) => object.resolve(context).await,
            None => Ok(None),
        }
    }
}

impl<const MUTATION: bool> ObjectType for RootObject<MUTATION> {}

/// Registers nothing. It is asked last, and so gets to copy the registry as it ended up.
struct RegistrySnapshot;

impl OutputType for RegistrySnapshot {
    fn type_name() -> Cow<'static, str> {
        Cow::default()
    }

    fn create_type_info(registry: &mut Registry) -> String {
        PENDING_REGISTRY.set(Registry { types: registry.types.clone(), ..Registry::default() });
        String::new()
    }

    async fn resolve(
        &self,
        _: &ContextSelectionSet<'_>,
        _: &Positioned<Field>,
    ) -> ServerResult<Value> {
        Ok(Value::Null)
    }
}

fn meta_type(name: &str, ty: &TypeDef, escape: fn(&str) -> String) -> MetaType {
    let describe = |description: &Option<String>| description.as_deref().map(escape);
    let inputs = |inputs: &IndexMap<String, InputDef>| {
        let input = |(name, input): (&String, &InputDef)| {
            (
                name.clone(),
                MetaInputValue {
                    name: name.clone(),
                    description: describe(&input.description),
                    ty: input.ty.to_string(),
                    deprecation: Default::default(),
                    default_value: input.default.clone(),
                    visible: None,
                    inaccessible: false,
                    tags: Vec::new(),
                    is_secret: false,
                    directive_invocations: Vec::new(),
                },
            )
        };
        inputs.iter().map(input).collect()
    };
    let field = |(name, field): (&String, &FieldDef)| {
        (
            name.clone(),
            MetaField {
                name: name.clone(),
                description: describe(&field.description),
                args: inputs(&field.arguments),
                ty: field.ty.to_string(),
                deprecation: Default::default(),
                cache_control: Default::default(),
                external: false,
                requires: None,
                provides: None,
                visible: None,
                shareable: false,
                inaccessible: false,
                tags: Vec::new(),
                override_from: None,
                compute_complexity: None,
                directive_invocations: Vec::new(),
                requires_scopes: Vec::new(),
            },
        )
    };
    let value = |name: &String| {
        (
            name.clone(),
            MetaEnumValue {
                name: name.clone(),
                description: None,
                deprecation: Default::default(),
                visible: None,
                inaccessible: false,
                tags: Vec::new(),
                directive_invocations: Vec::new(),
            },
        )
    };

    let (name, description) = (name.to_owned(), describe(&ty.description));
    let (visible, inaccessible, rust_typename) = (None, false, None);
    let (tags, directive_invocations, requires_scopes) = (Vec::new(), Vec::new(), Vec::new());
    match &ty.kind {
        TypeKind::Scalar => MetaType::Scalar {
            name,
            description,
            is_valid: None,
            visible,
            inaccessible,
            tags,
            specified_by_url: None,
            directive_invocations,
            requires_scopes,
        },
        TypeKind::Enum(values) => MetaType::Enum {
            name,
            description,
            enum_values: values.iter().map(value).collect(),
            visible,
            inaccessible,
            tags,
            rust_typename,
            directive_invocations,
            requires_scopes,
        },
        TypeKind::Input(fields) => MetaType::InputObject {
            name,
            description,
            input_fields: inputs(fields),
            visible,
            inaccessible,
            tags,
            rust_typename,
            oneof: false,
            directive_invocations,
        },
        TypeKind::Object(fields) | TypeKind::Abstract { fields, .. } => MetaType::Object {
            name,
            description,
            fields: fields.iter().map(field).collect(),
            cache_control: Default::default(),
            extends: false,
            shareable: false,
            resolvable: true,
            keys: None,
            visible,
            inaccessible,
            interface_object: false,
            tags,
            is_subscription: false,
            rust_typename,
            directive_invocations,
            requires_scopes,
        },
    }
}

fn kind_of(meta: MetaType) -> TypeKind {
    let inputs = |inputs: IndexMap<String, MetaInputValue>| {
        let input = |meta: MetaInputValue| InputDef {
            description: None,
            ty: parse_type(&meta.ty),
            default: meta.default_value,
            absence_widens: false,
            is_operator: false,
        };
        inputs.into_iter().map(|(name, meta)| (name, input(meta))).collect()
    };
    let fields = |fields: IndexMap<String, MetaField>| {
        let field = |meta: MetaField| FieldDef {
            description: None,
            ty: parse_type(&meta.ty),
            arguments: inputs(meta.args),
        };
        fields.into_iter().map(|(name, meta)| (name, field(meta))).collect()
    };
    match meta {
        MetaType::Scalar { .. } => TypeKind::Scalar,
        MetaType::Enum { enum_values, .. } => TypeKind::Enum(enum_values.into_keys().collect()),
        MetaType::InputObject { input_fields, .. } => TypeKind::Input(inputs(input_fields)),
        MetaType::Object { fields: own, .. } => TypeKind::Object(fields(own)),
        MetaType::Interface { fields: own, possible_types, .. } => TypeKind::Abstract {
            fields: fields(own),
            objects: possible_types.into_iter().collect(),
        },
        MetaType::Union { possible_types, .. } => TypeKind::Abstract {
            fields: IndexMap::new(),
            objects: possible_types.into_iter().collect(),
        },
    }
}
