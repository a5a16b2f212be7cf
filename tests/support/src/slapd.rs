//! A real OpenLDAP server that dies with the test.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{Background, Scratch, free_port, run, wait_for_port};

const ROOTS: &str = "dn: dc=example,dc=org\nobjectClass: dcObject\nobjectClass: organization\no: Example\ndc: example\n\n\
                     dn: ou=people,dc=example,dc=org\nobjectClass: organizationalUnit\nou: people\n\n\
                     dn: cn=reader,dc=example,dc=org\nobjectClass: organizationalRole\nobjectClass: simpleSecurityObject\n\
                     cn: reader\nuserPassword: open-sesame\n\n";

/// A server on loopback for `dc=example,dc=org`, with LDAP, StartTLS and LDAPS. A search without pages stops at 500.
pub struct Slapd {
    _server: Background,
    folder: Scratch,
    pub port: u16,
    pub tls_port: u16,
}

impl Slapd {
    /// An account to which the size limits apply, as they do not to the root DN.
    pub const READER: &str = "cn=reader,dc=example,dc=org";
    pub const PASSWORD: &str = "open-sesame";

    /// `people` is LDIF for entries under `ou=people`. `paged_limit` is a number or `unlimited`.
    pub fn start(people: &str, paged_limit: &str) -> Self {
        let folder = Scratch::in_memory();
        let schemas =
            ["core", "cosine", "inetorgperson"].map(|name| format!("include /etc/ldap/schema/{name}.schema\n"));
        let (root, schemas) = (folder.root().display(), schemas.concat());
        let settings = format!(
            "{schemas}modulepath /usr/lib/ldap\nmoduleload back_mdb\n\
             TLSCertificateFile {root}/server.pem\nTLSCertificateKeyFile {root}/server.key\n\
             sizelimit size.soft=500 size.hard=500 size.prtotal={paged_limit}\n\
             database mdb\nmaxsize 1073741824\nsuffix \"dc=example,dc=org\"\ndirectory {root}\n"
        );
        folder.write("slapd.conf", settings);
        folder.write("people.ldif", format!("{ROOTS}{people}"));
        let certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout server.key \
                           -out server.pem -days 2 -subj /CN=slapd -addext subjectAltName=IP:127.0.0.1";
        run(folder.program("openssl").args(certificate.split_whitespace())).assert_success();
        run(tool(&folder, "slapadd").args(["-q", "-l", "people.ldif"])).assert_success();
        let (port, tls_port) = (free_port(), free_port());
        let addresses = format!("ldap://127.0.0.1:{port} ldaps://127.0.0.1:{tls_port}");
        let mut server = Background::spawn(tool(&folder, "slapd").args(["-h", &addresses, "-d", "none"]));
        server.wait_for_line("slapd starting");
        wait_for_port(tls_port);
        Self { _server: server, folder, port, tls_port }
    }

    /// The server's self-signed certificate.
    pub fn certificate(&self) -> PathBuf {
        self.folder.path("server.pem")
    }

    /// The whole directory, as `slapcat` exports it.
    pub fn slapcat(&self) -> String {
        run(&mut tool(&self.folder, "slapcat")).assert_success().stdout
    }

    /// What `ldapsearch` prints for all the people, given these further arguments.
    pub fn ldapsearch(&self, arguments: &[&str]) -> String {
        let mut command = self.folder.program("ldapsearch");
        command.args(["-x", "-H", &format!("ldap://127.0.0.1:{}", self.port), "-b", "dc=example,dc=org"]);
        run(command.args(arguments).arg("(objectClass=person)")).stdout
    }
}

/// Debian keeps these outside an ordinary user's path.
fn tool(folder: &Scratch, name: &str) -> Command {
    let installed = Path::new("/usr/sbin").join(name);
    let mut command = folder.program(if installed.exists() { installed } else { name.into() });
    command.args(["-f", "slapd.conf"]);
    command
}
