#!/usr/bin/env bash
# Links the programs that the cluster tests need into bin/. Each comes from KUBEBUILDER_ASSETS or
# PATH if it is there, and is otherwise built once from Go modules into a cache outside the checkout.
set -euo pipefail

KUBERNETES=37.2
ETCD=v3.7.4
HELM=v4.3.2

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
  if [ "$name" = kube-apiserver ]; then
    pin_staging_modules
    flags+=" -X k8s.io/component-base/version.gitVersion=v1.$KUBERNETES"
  fi
  go mod edit -require "$module"
  CGO_ENABLED=0 go build -mod=mod -ldflags "$flags" -o built "$package" && mv built "$target"
}

installed() {
  PATH="${KUBEBUILDER_ASSETS:+$KUBEBUILDER_ASSETS:}${PATH//$root\/bin/}:$root/.venv/bin" command -v "$1"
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
  if [ -x "$found" ]; then ln -sf "$found" "$root/bin/$name"; else missing+=("$name"); fi
}

mkdir -p "$root/bin" "$cache"
provide etcd "go.etcd.io/etcd/server/v3@$ETCD" go.etcd.io/etcd/server/v3
provide kube-apiserver "k8s.io/kubernetes@v1.$KUBERNETES" k8s.io/kubernetes/cmd/kube-apiserver
provide helm "helm.sh/helm/v4@$HELM" helm.sh/helm/v4/cmd/helm
provide kubectl
provide prometheus
provide promtool

if [ ${#missing[@]} -gt 0 ]; then
  echo "WARNING: not available: ${missing[*]}. Tests that need them skip (and fail with CI=true)." >&2
  echo "Install Go 1.26+ for etcd, kube-apiserver and helm, and your system's prometheus package." >&2
fi
