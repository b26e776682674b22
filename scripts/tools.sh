#!/usr/bin/env bash
# Links the programs that the cluster tests need into bin/; with `nodes`, also those that run pods.
# Each comes from KUBEBUILDER_ASSETS or PATH if it is there, and is otherwise built once from Go
# modules into a cache outside the checkout. The container runtime is unpacked there from Debian's
# packages, and comes from PATH only if that fails.
set -euo pipefail

KUBERNETES=37.2
ETCD=v3.7.4
HELM=v4.3.2
COREDNS=v1.14.7

root=$(cd "$(dirname "$0")/.." && pwd)
cache=${SPRING_TOOLS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/spring-operator}
missing=()

# k8s.io/kubernetes names its staging modules at v0.0.0, so each needs a `replace`.
pin_staging_modules() {
  local manifest module
  manifest=$(go list -m -f '{{.GoMod}}' "k8s.io/kubernetes@v1.$KUBERNETES")
  for module in $(awk '/=> \.\/staging/ {print $1}' "$manifest"); do
    go mod edit -replace "$module=$module@v0.$KUBERNETES"
  done
}

build() {
  local name=$1 module=$2 package=$3 target=$4 flags="-s -w"
  cd "$(mktemp -d "$cache/build.XXXXXX")"
  trap 'rm -rf "$PWD"' EXIT
  go mod init tools 2>/dev/null
  case $name in
    kube*)
      pin_staging_modules
      flags+=" -X k8s.io/component-base/version.gitVersion=v1.$KUBERNETES"
      ;;
    coredns) cp "$root/scripts/coredns.go" . ;;
  esac
  go mod edit -require "$module"
  CGO_ENABLED=0 go build -mod=mod -ldflags "$flags" -o built "$package" && mv built "$target"
}

installed() {
  PATH="${KUBEBUILDER_ASSETS:+$KUBEBUILDER_ASSETS:}${PATH//$root\/bin/}:$root/.venv/bin" command -v "$1"
}

link() {
  if [ -x "$2" ]; then ln -sfn "$2" "$root/bin/$1"; else missing+=("$1"); fi
}

provide() {
  local name=$1 module=${2:-} package=${3:-} found
  if ! found=$(installed "$name") && [ -n "$module" ]; then
    found=$cache/$name-${module#*@}
    if [ ! -x "$found" ] && command -v go >/dev/null; then
      echo "Building $name ${module#*@}; this takes some minutes, once." >&2
      (build "$name" "$module" "$package" "$found") || true
    fi
  fi
  link "$name" "$found"
}

# Installing containerd would start it as a service of the machine, so its package is only unpacked.
unpack() {
  local package=$1 folder=$cache/$1 path
  if [ ! -d "$folder" ] && command -v apt-get >/dev/null; then
    (
      cd "$(mktemp -d "$cache/build.XXXXXX")"
      trap 'rm -rf "$PWD"' EXIT
      apt-get download -qq -o APT::Sandbox::User=root "$package" && dpkg-deb -x ./*.deb files && mv files "$folder"
    ) || true
  fi
  for path in "${@:2}"; do
    link "${path##*/}" "$([ -x "$folder/$path" ] && echo "$folder/$path" || installed "${path##*/}")"
  done
}

mkdir -p "$root/bin" "$cache"
provide etcd "go.etcd.io/etcd/server/v3@$ETCD" go.etcd.io/etcd/server/v3
provide kube-apiserver "k8s.io/kubernetes@v1.$KUBERNETES" k8s.io/kubernetes/cmd/kube-apiserver
provide helm "helm.sh/helm/v4@$HELM" helm.sh/helm/v4/cmd/helm
provide kubectl
provide envoy
provide prometheus
provide promtool
if [ "${1:-}" = nodes ]; then
  for name in kube-controller-manager kube-scheduler kubelet kube-proxy; do
    provide $name "k8s.io/kubernetes@v1.$KUBERNETES" k8s.io/kubernetes/cmd/$name
  done
  provide coredns "github.com/coredns/coredns@$COREDNS" .
  unpack containerd usr/bin/{containerd,containerd-shim-runc-v2,ctr}
  unpack nginx usr/sbin/nginx
  unpack runc usr/sbin/runc
  unpack containernetworking-plugins usr/lib/cni/{host-local,loopback,portmap,ptp}
fi

if [ ${#missing[@]} -gt 0 ]; then
  echo "WARNING: not available: ${missing[*]}. Tests that need them skip (and fail with CI=true)." >&2
  echo "Install Go 1.26+ for what is built, and your system's packages for the rest." >&2
fi
