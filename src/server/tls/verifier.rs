//! Decides whether a peer's certificate is trusted.
//!
//! rustls checks a chain of version 3. Two kinds that it refuses are common among Redis's users, and
//! need no chain:
//!
//! - version 1, which has no extensions to honour, signed by a trusted authority itself;
//! - a self-signed authority's own certificate, byte for byte one that is trusted. Its key could
//!   sign any other.
//!
//! rustls takes an anchor's name and key and nothing else, and reads no authority's key usage. So an
//! authority's dates, uses and path length are checked here.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer, TrustAnchor, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore,
    SignatureScheme,
};

use super::certificate::{Certificate, End};

#[derive(Debug)]
pub struct Verifier {
    trusted: Vec<Trusted>,
    end: End,
    is_mandatory: bool,
    provider: Arc<CryptoProvider>,
}

#[derive(Debug)]
struct Trusted {
    der: CertificateDer<'static>,
    validity: RangeInclusive<i64>,
    most_intermediates: usize,
    /// `None` unless it may vouch for that end.
    anchor: Option<TrustAnchor<'static>>,
}

impl Verifier {
    pub fn new(
        certificates: &[CertificateDer<'static>],
        end: End,
        is_mandatory: bool,
        provider: Arc<CryptoProvider>,
    ) -> Result<Self, String> {
        let trusted = certificates.iter().map(|der| Trusted::new(der, end)).collect::<Option<_>>();
        let trusted = trusted
            .ok_or("tls-ca-cert-file or tls-ca-cert-dir holds a certificate that cannot be used")?;
        Ok(Self { trusted, end, is_mandatory, provider })
    }

    pub fn check(
        &self,
        end_entity: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<(), Error> {
        let (peer, seconds) = (parse(end_entity)?, now.as_secs() as i64);
        if seconds < *peer.validity.start() {
            return Err(CertificateError::NotValidYet.into());
        } else if seconds > *peer.validity.end() {
            return Err(CertificateError::Expired.into());
        } else if !peer.suits(self.end) {
            return Err(CertificateError::InvalidPurpose.into());
        }
        let is_listed = || self.trusted.iter().any(|trusted| *trusted.der == **end_entity);
        if peer.is_self_issued() && is_listed() {
            return Ok(());
        }
        if peer.is_version_1 {
            return self.check_version_1(&peer, seconds);
        }
        self.check_chain(end_entity, intermediates, now)
    }

    fn check_path(
        &self,
        peer: &CertificateDer,
        intermediates: &[CertificateDer],
        roots: RootCertStore,
        now: UnixTime,
    ) -> Result<(), Error> {
        if let End::Server = self.end {
            let (peer, algorithms) =
                (peer.try_into()?, self.provider.signature_verification_algorithms.all);
            return verify_server_cert_signed_by_trust_anchor(
                &peer,
                &roots,
                intermediates,
                now,
                algorithms,
            );
        }
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.into(), Arc::clone(&self.provider));
        let verifier = verifier.build().or(Err(CertificateError::UnknownIssuer))?;
        verifier.verify_client_cert(peer, intermediates, now).map(drop)
    }

    fn authorities(&self, now: i64) -> impl Iterator<Item = (&Trusted, &TrustAnchor<'static>)> {
        let current = self.trusted.iter().filter(move |trusted| trusted.validity.contains(&now));
        current.filter_map(|trusted| Some((trusted, trusted.anchor.as_ref()?)))
    }

    fn check_version_1(&self, client: &Certificate, now: i64) -> Result<(), Error> {
        let algorithms = self.provider.signature_verification_algorithms.all.iter();
        let algorithms =
            algorithms.filter(|one| one.signature_alg_id().as_ref() == client.algorithm);
        let has_signed = |issuer: Certificate| {
            let mut algorithms = algorithms.clone();
            algorithms.any(|&one| issuer.key.has_signed(client.signed, client.signature, one))
        };
        let is_signed = self
            .authorities(now)
            .filter(|(_, anchor)| *anchor.subject == *client.issuer)
            .filter(|(_, anchor)| anchor.name_constraints.is_none())
            .filter_map(|(trusted, _)| Certificate::parse(&trusted.der))
            .any(has_signed);
        let cause = "a certificate of X.509 version 1 must be signed directly, with SHA-256 or \
            better, by a trusted authority that is in date and has no name constraints";
        if is_signed { Ok(()) } else { Err(Error::General(cause.into())) }
    }

    /// An authority with a path length is offered only that many of the client's first intermediates.
    fn check_chain(
        &self,
        client: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<(), Error> {
        let is_fit =
            |der: &&CertificateDer| parse(der).is_ok_and(|one| one.may_vouch_for(self.end));
        let intermediates: Vec<_> = intermediates.iter().filter(is_fit).cloned().collect();
        let mut by_length = BTreeMap::<_, Vec<_>>::new();
        for (trusted, anchor) in self.authorities(now.as_secs() as i64) {
            let length = trusted.most_intermediates.min(intermediates.len());
            by_length.entry(length).or_default().push(anchor.clone());
        }
        let unknown_issuer = Error::from(CertificateError::UnknownIssuer);
        let mut refusal = unknown_issuer.clone();
        for (length, roots) in by_length {
            match self.check_path(client, &intermediates[..length], RootCertStore { roots }, now) {
                Ok(()) => return Ok(()),
                Err(error) if error != unknown_issuer => refusal = error,
                Err(_) => {}
            }
        }
        Err(refusal)
    }
}

impl Trusted {
    fn new(der: &CertificateDer<'static>, end: End) -> Option<Self> {
        let (certificate, mut store) = (Certificate::parse(der)?, RootCertStore::empty());
        if certificate.may_vouch_for(end) {
            store.add(der.clone()).ok()?;
        }
        let Certificate { validity, most_intermediates, .. } = certificate;
        Some(Self { der: der.clone(), validity, most_intermediates, anchor: store.roots.pop() })
    }
}

impl ClientCertVerifier for Verifier {
    fn client_auth_mandatory(&self) -> bool {
        self.is_mandatory
    }

    /// Like Redis it names no authority, so a client offers whichever certificate it has.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(end_entity, intermediates, now).map(|()| ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = parse(certificate)?.key;
        let schemes = self.provider.signature_verification_algorithms.mapping.iter();
        let mut algorithms =
            schemes.filter(|(scheme, _)| *scheme == signed.scheme).flat_map(|(_, all)| all.iter());
        if algorithms.any(|&one| key.has_signed(message, signed.signature(), one)) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = SubjectPublicKeyInfoDer::from(parse(certificate)?.key_info);
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}

fn parse(der: &[u8]) -> Result<Certificate<'_>, CertificateError> {
    Certificate::parse(der).ok_or(CertificateError::BadEncoding)
}
