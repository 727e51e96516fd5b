//! Decides whether a client's certificate is trusted.
//!
//! rustls checks a chain of version 3. Two kinds that it refuses are common among Redis's users, and
//! need no chain:
//!
//! - version 1, which has no extensions to honour, signed by a trusted authority itself;
//! - a self-signed authority's own certificate, byte for byte one that is trusted. Its key could
//!   sign any other.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer, TrustAnchor, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore,
    SignatureScheme,
};

use super::certificate::Certificate;

#[derive(Debug)]
pub struct Verifier {
    trusted: Vec<Trusted>,
    is_mandatory: bool,
    provider: Arc<CryptoProvider>,
}

#[derive(Debug)]
struct Trusted {
    der: CertificateDer<'static>,
    validity: RangeInclusive<i64>,
    /// `None` unless it may sign others, since rustls lets any anchor do that.
    anchor: Option<TrustAnchor<'static>>,
}

impl Verifier {
    pub fn new(
        certificates: &[CertificateDer<'static>],
        is_mandatory: bool,
        provider: Arc<CryptoProvider>,
    ) -> Result<Self, String> {
        let trusted = certificates.iter().map(Trusted::new).collect::<Option<_>>();
        let trusted = trusted
            .ok_or("tls-ca-cert-file or tls-ca-cert-dir holds a certificate that cannot be used")?;
        Ok(Self { trusted, is_mandatory, provider })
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
        let cause = "a client certificate of X.509 version 1 must be signed directly, with SHA-256 or \
            better, by a trusted authority that is in date and has no name constraints";
        if is_signed { Ok(()) } else { Err(Error::General(cause.into())) }
    }
}

impl Trusted {
    fn new(der: &CertificateDer<'static>) -> Option<Self> {
        let (certificate, mut store) = (Certificate::parse(der)?, RootCertStore::empty());
        if certificate.is_authority.unwrap_or(certificate.is_self_issued()) {
            store.add(der.clone()).ok()?;
        }
        Some(Self { der: der.clone(), validity: certificate.validity, anchor: store.roots.pop() })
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
        let (client, seconds) = (parse(end_entity)?, now.as_secs() as i64);
        if seconds < *client.validity.start() {
            return Err(CertificateError::NotValidYet.into());
        } else if seconds > *client.validity.end() {
            return Err(CertificateError::Expired.into());
        } else if !client.suits_client {
            return Err(CertificateError::InvalidPurpose.into());
        }
        let is_listed = || self.trusted.iter().any(|trusted| *trusted.der == **end_entity);
        if client.is_self_issued() && is_listed() {
            return Ok(ClientCertVerified::assertion());
        }
        if client.is_version_1 {
            return self
                .check_version_1(&client, seconds)
                .map(|()| ClientCertVerified::assertion());
        }
        let roots = self.authorities(seconds).map(|(_, anchor)| anchor.clone()).collect();
        let (roots, provider) = (Arc::new(RootCertStore { roots }), Arc::clone(&self.provider));
        WebPkiClientVerifier::builder_with_provider(roots, provider)
            .build()
            .or(Err(CertificateError::UnknownIssuer))?
            .verify_client_cert(end_entity, intermediates, now)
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rcgen::{
        BasicConstraints, CertificateParams, DnType, GeneralSubtree, IsCa, Issuer, KeyPair,
        KeyUsagePurpose, NameConstraints, SigningKey, date_time_ymd,
    };

    use super::super::certificate::{BIT_STRING, SEQUENCE, version_1_fields};
    use super::*;

    struct Holder {
        wish: CertificateParams,
        key: KeyPair,
        der: CertificateDer<'static>,
    }

    fn issue(name: &str, issuer: Option<&Holder>, change: fn(&mut CertificateParams)) -> Holder {
        let (mut wish, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
        wish.distinguished_name.push(DnType::CommonName, name);
        change(&mut wish);
        let (signer, signing_key) = issuer.map_or((&wish, &key), |one| (&one.wish, &one.key));
        let der = wish.signed_by(&key, &Issuer::from_params(signer, signing_key)).unwrap().into();
        Holder { wish, key, der }
    }

    fn authority(wish: &mut CertificateParams) {
        wish.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    }

    fn expired(wish: &mut CertificateParams) {
        wish.not_after = date_time_ymd(2000, 1, 1);
    }

    /// A client's certificate as version 3 and as version 1.
    fn both_versions(issuer: &Holder, change: fn(&mut CertificateParams)) -> [Vec<u8>; 2] {
        let element = |tag, content: &[u8]| match u8::try_from(content.len()) {
            Ok(len @ ..0x80) => [&[tag, len], content].concat(),
            Ok(len) => [&[tag, 0x81, len], content].concat(),
            Err(_) => [&[tag, 0x82][..], &(content.len() as u16).to_be_bytes(), content].concat(),
        };
        let der = issue("client", Some(issuer), change).der;
        let signed = element(SEQUENCE, version_1_fields(&der));
        let algorithm = element(SEQUENCE, parse(&der).unwrap().algorithm);
        let signature = element(BIT_STRING, &[vec![0], issuer.key.sign(&signed).unwrap()].concat());
        [der.to_vec(), element(SEQUENCE, &[signed, algorithm, signature].concat())]
    }

    fn accepts(trusted: &Holder, der: &[u8], intermediates: &[CertificateDer]) -> bool {
        let provider = Arc::new(super::super::cryptography());
        let verifier = Verifier::new(std::slice::from_ref(&trusted.der), true, provider).unwrap();
        let now = UnixTime::since_unix_epoch(Duration::from_secs(1_700_000_000));
        verifier.verify_client_cert(&der.into(), intermediates, now).is_ok()
    }

    #[test]
    fn either_version_needs_a_current_authoritys_signature_and_current_dates() {
        let (root, namesake) = (issue("root", None, authority), issue("root", None, authority));
        let leaf = issue("leaf", Some(&root), |_| {});
        let old = issue("old", None, |wish| _ = (authority(wish), expired(wish)));
        let verdicts = |trusted, issuer, change: fn(&mut CertificateParams)| {
            both_versions(issuer, change).map(|der| accepts(trusted, &der, &[]))
        };
        assert_eq!(verdicts(&root, &root, |_| {}), [true; 2]);
        assert_eq!(verdicts(&root, &namesake, |_| {}), [false; 2]);
        assert_eq!(verdicts(&leaf, &leaf, |_| {}), [false; 2]);
        assert_eq!(verdicts(&old, &old, |_| {}), [false; 2]);
        assert_eq!(verdicts(&root, &root, expired), [false; 2]);
        let early = |wish: &mut CertificateParams| wish.not_before = date_time_ymd(2090, 1, 1);
        assert_eq!(verdicts(&root, &root, early), [false; 2]);
    }

    #[test]
    fn only_version_3_may_have_a_chain_or_a_constrained_authority() {
        let root = issue("root", None, authority);
        let middle = issue("middle", Some(&root), authority);
        let chain = [middle.der.clone()];
        let verdicts = both_versions(&middle, |_| {}).map(|der| accepts(&root, &der, &chain));
        assert_eq!(verdicts, [true, false]);
        let narrow = issue("narrow", None, |wish| {
            authority(wish);
            let permitted_subtrees = vec![GeneralSubtree::DnsName("example.com".into())];
            wish.name_constraints =
                Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
        });
        let verdicts = both_versions(&narrow, |_| {}).map(|der| accepts(&narrow, &der, &[]));
        assert_eq!(verdicts, [true, false]);
    }

    #[test]
    fn a_self_signed_certificate_must_be_the_trusted_one_and_fit_for_a_client() {
        let (own, namesake) = (issue("own", None, authority), issue("own", None, authority));
        assert!(accepts(&own, &own.der, &[]) && !accepts(&own, &namesake.der, &[]));
        let signer = issue("own", None, |wish| {
            authority(wish);
            wish.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        });
        let old = issue("own", None, expired);
        assert!(!accepts(&old, &old.der, &[]));
        assert!(!accepts(&signer, &signer.der, &[]));
    }
}
