{{- /* Templates, not a crds/ folder, because Helm never upgrades what is in that folder. */}}
{{- range $path, $_ := .Files.Glob "files/crds/*.yaml" }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- $added := dict "labels" (include "quietnode.labels" (list $ "crds") | fromYaml) }}
{{- /* Deleting a CRD would delete every profile, scan and result. */}}
{{- $_ := set $added "annotations" (dict "helm.sh/resource-policy" "keep") }}
---
{{ merge $crd (dict "metadata" $added) | toYaml }}
{{- else }}
{{- fail "files/crds/ is empty. Run \"npm run generate\"." }}
{{- end }}
