//! A client for any S3 endpoint.

use std::env;
use std::error::Error;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;

/// Signs with the keys in `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`. Both must be set: given
/// neither, the client would go and ask the cloud's metadata service.
pub(crate) fn connect(
    endpoint: &str,
    bucket: &str,
) -> Result<Arc<dyn ObjectStore>, Box<dyn Error>> {
    if !endpoint.starts_with("http://") && !endpoint.starts_with("https://") {
        return Err(format!("the endpoint {endpoint:?} must start with http:// or https://").into());
    }
    let required = |name| env::var(name).map_err(|error| format!("{name}: {error}"));
    let mut builder = AmazonS3Builder::new()
        .with_endpoint(endpoint)
        .with_allow_http(endpoint.starts_with("http://"))
        .with_bucket_name(bucket)
        .with_access_key_id(required("AWS_ACCESS_KEY_ID")?)
        .with_secret_access_key(required("AWS_SECRET_ACCESS_KEY")?);
    if let Ok(region) = env::var("AWS_REGION") {
        builder = builder.with_region(region);
    }
    if let Ok(token) = env::var("AWS_SESSION_TOKEN") {
        builder = builder.with_token(token);
    }
    // Fails only if a provider is installed already.
    #[allow(deprecated, reason = "a program of your own can use SlateDB's `aws` feature instead")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    Ok(Arc::new(builder.build()?))
}
