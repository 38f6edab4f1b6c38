//go:build unix

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// A manifest has the fields of every kind that the tests look at.
type manifest struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Selector struct {
			MatchLabels map[string]string `yaml:"matchLabels"`
			Labels      map[string]string `yaml:",inline"`
		}
		TrafficPolicy string `yaml:"externalTrafficPolicy"`
		Ports         []struct {
			Protocol string
			Target   string `yaml:"targetPort"`
		}
		Template struct {
			Metadata struct{ Labels map[string]string }
			Spec     podSpec
		}
	}
}

type podSpec struct {
	Grace    int `yaml:"terminationGracePeriodSeconds"`
	Security struct {
		NonRoot bool `yaml:"runAsNonRoot"`
	} `yaml:"securityContext"`
	Containers []containerSpec
	Volumes    []struct {
		Name      string
		ConfigMap struct{ Name string } `yaml:"configMap"`
		Secret    struct{ Items []struct{ Path string } }
	}
}

type containerSpec struct {
	Args   []string
	Env    []struct{ Name, Value string }
	Ports  []containerPort
	Mounts []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
	Liveness  httpProbe `yaml:"livenessProbe"`
	Readiness httpProbe `yaml:"readinessProbe"`
	Lifecycle struct {
		PreStop struct{ Sleep struct{ Seconds int } } `yaml:"preStop"`
	}
	Security struct {
		ReadOnly     bool `yaml:"readOnlyRootFilesystem"`
		Capabilities struct{ Add, Drop []string }
	} `yaml:"securityContext"`
}

type containerPort struct {
	Name, Protocol string
	Number         int `yaml:"containerPort"`
}

type httpProbe struct {
	Get struct{ Path, Port string } `yaml:"httpGet"`
}

func (c containerSpec) port(name string) containerPort {
	if i := slices.IndexFunc(c.Ports, func(p containerPort) bool { return p.Name == name }); i >= 0 {
		return c.Ports[i]
	}
	return containerPort{}
}

// readManifests returns them by Kind/name.
func readManifests(t *testing.T) map[string]manifest {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(repository, "packaging", "kubernetes", "*.yaml"))
	all := map[string]manifest{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for documents := yaml.NewDecoder(bytes.NewReader(text)); ; {
			var m manifest
			if err := documents.Decode(&m); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatalf("%s: %v", file, err)
			}
			all[m.Kind+"/"+m.Metadata.Name] = m
		}
	}
	if len(all["Deployment/dnsrelay"].Spec.Template.Spec.Containers) != 1 {
		t.Fatal("no Deployment with the relay's one container")
	}
	return all
}

func TestKubernetesManifestsFitTogether(t *testing.T) {
	t.Parallel()
	all := readManifests(t)
	for _, name := range []string{"dnsrelay", "dnsrelay-redis"} {
		deployment, service := all["Deployment/"+name].Spec, all["Service/"+name].Spec
		labels, pod := deployment.Template.Metadata.Labels, deployment.Template.Spec
		if len(labels) == 0 || !maps.Equal(deployment.Selector.MatchLabels, labels) || !maps.Equal(service.Selector.Labels, labels) {
			t.Fatalf("%s: a selector misses the pods", name)
		}
		c := pod.Containers[0]
		if caps := c.Security.Capabilities; !pod.Security.NonRoot || !c.Security.ReadOnly || len(caps.Add) > 0 || !slices.Contains(caps.Drop, "ALL") {
			t.Errorf("%s is not non-root, read-only and without capabilities", name)
		}
		for _, port := range service.Ports {
			if target := c.port(port.Target); target.Protocol != port.Protocol || target.Number < 1024 {
				t.Errorf("%s: the Service's %v leads to %v, want an unprivileged port of that protocol", name, port, target)
			}
		}
	}

	template := all["Deployment/dnsrelay"].Spec.Template
	if !maps.Equal(all["PodDisruptionBudget/dnsrelay"].Spec.Selector.MatchLabels, template.Metadata.Labels) {
		t.Error("the disruption budget misses the pods")
	}
	if service := all["Service/dnsrelay"].Spec; service.TrafficPolicy != "Local" || len(service.Ports) != 2 {
		t.Error("the Service does not carry UDP and TCP with clients' addresses")
	}
	c := template.Spec.Containers[0]
	for path, probe := range map[string]httpProbe{"/healthz": c.Liveness, "/readyz": c.Readiness} {
		if probe.Get.Path != path || !slices.Contains(c.Args, fmt.Sprint("--admin=:", c.port(probe.Get.Port).Number)) {
			t.Errorf("the probe %v is not %s at the admin address", probe.Get, path)
		}
	}
	const secondsToStop = 6 // the default timeout, the last replies and the admin address
	if sleep := c.Lifecycle.PreStop.Sleep.Seconds; sleep == 0 || sleep+secondsToStop > template.Spec.Grace {
		t.Errorf("a preStop sleep of %d s does not fit a grace period of %d s", sleep, template.Spec.Grace)
	}
}

// mountVolumes writes the volumes' files to folders, and returns what maps the container's paths to those.
func mountVolumes(t *testing.T, all map[string]manifest, pod podSpec) *strings.Replacer {
	t.Helper()
	folders := map[string]string{}
	for _, volume := range pod.Volumes {
		dir := t.TempDir()
		folders[volume.Name] = dir
		for name, text := range all["ConfigMap/"+volume.ConfigMap.Name].Data {
			overwrite(t, filepath.Join(dir, name), text)
		}
		for _, item := range volume.Secret.Items {
			overwrite(t, filepath.Join(dir, item.Path), "secret")
		}
	}
	var pairs []string
	for _, mount := range pod.Containers[0].Mounts {
		if folders[mount.Name] == "" {
			t.Fatalf("no volume %s", mount.Name)
		}
		pairs = append(pairs, mount.Path, folders[mount.Name])
	}
	return strings.NewReplacer(pairs...)
}

func TestKubernetesSettingsPassCheck(t *testing.T) {
	t.Parallel()
	all := readManifests(t)
	pod := all["Deployment/dnsrelay"].Spec.Template.Spec
	c, paths := pod.Containers[0], mountVolumes(t, all, pod)
	if c.Args[0] != "serve" {
		t.Fatalf("the container runs %q", c.Args)
	}
	check := exec.CommandContext(t.Context(), binary(t), "check")
	for _, arg := range c.Args[1:] {
		check.Args = append(check.Args, paths.Replace(arg))
	}
	check.Env = []string{"DNSRELAY_LISTEN=:53"} // as in the image
	for _, v := range c.Env {
		check.Env = append(check.Env, v.Name+"="+strings.ReplaceAll(v.Value, "$(REDIS_PASSWORD)", "secret"))
	}
	out, err := check.CombinedOutput()
	if err != nil || bytes.Contains(out, []byte("warning")) {
		t.Fatalf("want success and no warning, got %v:\n%s", err, out)
	}
	for _, port := range all["Service/dnsrelay"].Spec.Ports {
		if want := fmt.Sprintf(":%d and forward", c.port(port.Target).Number); !bytes.Contains(out, []byte(want)) {
			t.Errorf("the relay would not listen on the port %s:\n%s", port.Target, out)
		}
	}
}
